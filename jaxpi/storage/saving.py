"""Save and load models and campaigns. docs/file-format.md describes the file."""

import contextlib
import os
import tokenize
import zipfile
from collections.abc import Iterator

import numpy as np

from jaxpi.base.contents import require
from jaxpi.model.estimator import ForestRegressor, as_estimator, state_of
from jaxpi.model.settings import Settings
from jaxpi.search.campaign import Campaign, as_campaign, campaign_state
from jaxpi.storage.archive import read_archive, require_known_version, stamped, write_archive
from jaxpi.storage.campaigns import describe_campaign, restore_campaign
from jaxpi.storage.models import (
    describe_fitted,
    describe_settings,
    restore_fitted,
    restore_settings,
)

# What zipfile, json, NumPy and our own checks raise on bytes that are not as they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, tokenize.TokenError, SyntaxError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
)


def save(item: ForestRegressor | Campaign, path: str | os.PathLike[str]) -> None:
    """Write a fitted model or a campaign to one file. A failure leaves an old file as it was.

    Args:
        item: The model or campaign.
        path: The file, by custom ending in `.jaxpi`.

    Examples:
        >>> jaxpi.save(model, "model.jaxpi")
    """
    if isinstance(item, Campaign):
        contents = stamped("campaign", describe_campaign(campaign_state(item)))
    elif isinstance(item, ForestRegressor):
        contents = stamped("model", describe_fitted(state_of(item)))
        contents.manifest["settings"] = describe_settings(Settings.of(item))
    else:
        raise TypeError(f"save takes a ForestRegressor or a Campaign; got a {type(item).__name__}.")
    write_archive(path, contents)


def load(path: str | os.PathLike[str]) -> ForestRegressor | Campaign:
    """The model or campaign in a file that `save` wrote. It runs no code from the file.

    Args:
        path: The file.

    Returns:
        A fitted `ForestRegressor`, or a `Campaign`.

    Examples:
        >>> jaxpi.save(model, "model.jaxpi")
        >>> jaxpi.load("model.jaxpi").output_names_
        ('y', 'z')
    """
    with open(path, "rb") as file, _naming_damage(path):
        contents = read_archive(file)
    require_known_version(contents, path)
    with _naming_damage(path), np.errstate(all="ignore"):
        kind = contents.manifest.get("kind")
        require(kind in ("model", "campaign"), "it holds neither model nor campaign")
        if kind == "campaign":
            return as_campaign(restore_campaign(contents))
        return as_estimator(
            restore_settings(contents.manifest["settings"]), restore_fitted(contents)
        )


@contextlib.contextmanager
def _naming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is truncated, corrupt or not a jaxpi file: {cause}") from error
