"""A space from a TOML file, standing in for a file of candidates."""

import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpi.base.contents import Manifest
from jaxpi.base.wording import nearest_hint
from jaxpi.cli.candidates import Candidates
from jaxpi.exceptions import JaxpiWarning
from jaxpi.runtime.predictor import Predictor
from jaxpi.space.dimensions import Categorical, Dimension, Levels, Real
from jaxpi.space.limits import Limits
from jaxpi.space.mixture import Mixture
from jaxpi.space.rules import Linear
from jaxpi.space.sampling import refine, sample
from jaxpi.space.space import Space
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.table_file import TableFile, naming

# By the key that tells each kind apart: what it is, and its other keys.
_KINDS: dict[str, tuple[Callable[..., Dimension | Mixture | Linear], tuple[str, ...]]] = {
    "parts": (Mixture, ("total", "step", "at_most", "limits")),
    "weights": (Linear, ("low", "high")),
    "choices": (Categorical, ()),
    "levels": (lambda levels: Levels(levels), ()),
    "low": (Real, ("high", "log", "step")),
}
_TYPES = dict.fromkeys(("parts", "choices", "levels"), (list, "a list")) | {
    "weights": (dict, "a table, such as {a = 1, b = 2}"),
    "limits": (dict, "a table, such as {a = [0, 0.5]}"),
    "log": (bool, "true or false"),
}


class SpaceFile(TableFile):
    def __init__(self, name: str) -> None:
        super().__init__(Path(name).expanduser(), name, ReadOptions(as_flags=True))
        content = self.path.read_bytes()
        try:
            text = content.decode(
                "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            )
            tables = tomllib.loads(text)
        except ValueError as error:
            raise ValueError(f"{name}: It is not TOML in UTF-8. {error}") from None
        with naming(name, self.options):
            if not tables:
                raise ValueError("It is empty. Give each input a section, such as [heat].")
            self.space = Space({key: _entry(key, fields) for key, fields in tables.items()})
        self.columns = list(map(str, self.space.owner))

    def first_candidates(self) -> Candidates:
        with naming(self.name, self.options):
            return Candidates(self, self.space.table(sample(self.space, np.random.default_rng(0))))

    def promising(
        self,
        predictor: Predictor,
        best_of: Callable[[pd.DataFrame, int], np.ndarray] | None,
        limits: Limits,
        least: int,
        seed: int,
    ) -> Candidates:
        """A sample within the limits, and the neighbours of any best. None is repeated."""

        def best_when_read(table: pd.DataFrame, top: int) -> np.ndarray:
            assert best_of is not None
            return best_of(pd.concat(Candidates(self, table).stream(predictor)), top)

        rng = np.random.default_rng(seed)
        with naming(self.name, self.options), warnings.catch_warnings():
            # The final ranking gives the same warnings and notes.
            warnings.simplefilter("ignore", JaxpiWarning)
            space = self.space.limited(limits)
            points = sample(space, rng, least)
            if best_of is not None:
                points = refine(space, points, best_when_read, rng, thinned=True)
        self.notes.take()
        return Candidates(self, space.table(points).drop_duplicates(ignore_index=True))


def _entry(name: str, fields: Manifest) -> Dimension | Mixture | Linear:
    key = next((key for key in _KINDS if isinstance(fields, dict) and key in fields), None)
    if key is None:
        raise ValueError(f"[{name}] needs low and high, levels, choices, parts or weights.")
    kind, others = _KINDS[key]
    for field, value in fields.items():
        if field not in (key, *others):
            raise ValueError(
                f"[{name}] cannot have {field!r}. {nearest_hint(field, [key, *others])}"
            )
        wanted, in_words = _TYPES.get(field, (int | float, "a number"))
        if not isinstance(value, wanted):
            raise ValueError(f"In [{name}], {field} must be {in_words}; got {value!r}.")
    if key == "low" and "high" not in fields:
        raise ValueError(f"[{name}] has a low but no high.")
    try:
        return kind(**fields)
    except (ValueError, TypeError) as error:
        raise ValueError(f"In [{name}]: {error}") from None
