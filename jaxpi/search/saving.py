"""Save and load models and campaigns. docs/file-format.md describes the file."""

import os
import tokenize
import zipfile
from typing import Any

import numpy as np

from jaxpi.acquisition.goals import parse_goals
from jaxpi.model import storage
from jaxpi.model.archive import VERSION, Archive, name_from_json, require, write_archive
from jaxpi.model.estimator import ForestRegressor
from jaxpi.model.fitting import check_count
from jaxpi.search.campaign import Campaign, split_aim
from jaxpi.search.frames import describe_frame, restore_frame
from jaxpi.search.records import Catalogue, Records, repeats_input
from jaxpi.search.space import Categorical, Integer, Real, Space

_DIMENSIONS = {"Real": Real, "Integer": Integer, "Categorical": Categorical}
_FRAMES = ("pool", "told", "results", "pending", "adjusted")

# What zipfile, json, NumPy and our own checks raise on bytes that are not as they should be.
_DAMAGE = (
    *(zipfile.BadZipFile, tokenize.TokenError, SyntaxError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
)


def save(item: ForestRegressor | Campaign, path: str | os.PathLike) -> None:
    """Write a fitted model or a campaign to one file. A failure leaves an old file as it was."""
    if isinstance(item, Campaign):
        kind, (manifest, arrays) = "campaign", _describe_campaign(item)
    elif isinstance(item, ForestRegressor):
        kind, (manifest, arrays) = "model", storage.describe_model(item)
    else:
        raise TypeError(f"save takes a ForestRegressor or a Campaign; got a {type(item).__name__}.")
    write_archive(path, {"kind": kind} | manifest, arrays)


def load(path: str | os.PathLike) -> Any:
    """The model or campaign in a file that `save` wrote. It runs no code from the file."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as container, np.errstate(all="ignore"):
                archive = Archive(container, os.fstat(file.fileno()).st_size)
                version, kind = archive.manifest["version"], archive.manifest.get("kind")
                check_count("Its version", version)
                if version <= VERSION:
                    require(kind in ("model", "campaign"), "it holds neither model nor campaign")
                    return (storage.restore_model if kind == "model" else _restore_campaign)(
                        archive
                    )
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{path} is truncated, corrupt or not a jaxpi file: {cause}"
            ) from error
    raise ValueError(
        f"{path} has format version {version}, from a newer jaxpi; this one reads up to version "
        f"{VERSION}. Upgrade jaxpi."
    )


def _describe_campaign(campaign: Campaign) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    aim, space, records = campaign._aim, campaign._space, campaign._records
    arrays: dict[str, np.ndarray] = {}
    manifest = {
        "goals": [
            [name, *(None if end is None or np.isinf(end) else float(end) for end in bounds)]
            for name, bounds in {**(aim.goals or {}), **campaign._limits}.items()
        ],
        "maximize": aim.maximize,
        "minimize": aim.minimize,
        "settings": storage.describe_settings(campaign._settings),
        "inputs": storage.describe_encoding(records.catalogue.encoding),
        "positional": campaign._positional,
        "n_initial": campaign._n_initial,
        "seed": campaign._seed,
        "asks": campaign._asks,
        "space": space
        and [[name, type(d).__name__, vars(d)] for name, d in space.dimensions.items()],
    }
    frames = {key: describe_frame(getattr(records, key), key, arrays) for key in _FRAMES}
    return manifest | frames, arrays


def _restore_campaign(archive: Archive) -> Campaign:
    manifest = archive.manifest
    campaign = object.__new__(Campaign)
    goals = {name_from_json(name): (low, high) for name, low, high in manifest["goals"]}
    objectives: Any = [name_from_json(list(manifest[key])) for key in ("maximize", "minimize")]
    campaign._settings = storage.restore_settings(manifest["settings"])
    encoding = storage.restore_encoding(manifest["inputs"])
    campaign._model = campaign._space = None
    for key, least in {"n_initial": 1, "seed": 0, "asks": 0}.items():
        check_count(key, manifest[key], least)
        setattr(campaign, f"_{key}", manifest[key])
    if manifest["space"] is not None:
        campaign._space = Space(
            {
                name_from_json(name): _DIMENSIONS[kind](**fields)
                for name, kind, fields in manifest["space"]
            }
        )
        require(campaign._space.encoding == encoding, "its space does not match its inputs")
    pool, told, results, pending = (restore_frame(manifest[k], k, archive) for k in _FRAMES[:4])
    adjusted = (
        restore_frame(manifest["adjusted"], "adjusted", archive)
        if "adjusted" in manifest
        else pool[:0]
    )
    inputs = {name for name in pool.columns if isinstance(name, str)}
    inputs -= {*objectives[0], *objectives[1]}
    inputs -= {n for n in inputs if n in results and not repeats_input(results, told, n)}
    campaign._aim, campaign._limits = split_aim(goals, objectives[0], objectives[1], inputs)
    campaign._positional = tuple(map(name_from_json, manifest.get("positional", results.columns)))
    # 0.1.0 took a goal on an input for an output that was yet to be told.
    results = results.drop(columns=[name for name in campaign._limits if name in results])

    names = tuple(results.columns)
    require(len(results) == len(told), "its results do not match their rows")
    require(not np.isinf(results.to_numpy(float)).any(), "a result is infinite")
    require(set(campaign._aim.outputs) <= set(names), "its goals name an unknown output")
    if campaign._aim.goals:
        parse_goals(campaign._aim.goals, names, len(names))
    catalogue = Catalogue(pool, encoding, is_sample=campaign._space is not None)
    for table in (told, pending, adjusted):
        catalogue.keys.with_ids(table)
    campaign._records = Records(catalogue, told, results, pending, adjusted)
    return campaign
