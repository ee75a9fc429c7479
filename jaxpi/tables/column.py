"""One input, and the numbers that its values become."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.exceptions import UnseenCategoryWarning
from jaxpi.tables import cells, dates
from jaxpi.tables.descriptors import Composition, Lookup

Unseen = dict[Hashable, set[str]]

_UNSEEN_NAMED = 10

_BLANK_TO_PANDAS = ("None", "NA", "N/A", "n/a", "NULL", "null", "NaN", "nan")
KEEP_NONE = (
    "pandas reads a category such as 'None' or 'NA' as a blank, unless it is given "
    "keep_default_na=False."
)


@dataclass(frozen=True)
class Column:
    """One input. A categorical one becomes an indicator for each of its categories.

    `unit` is what a file gave a numeric one in, which a later file must not contradict. One with
    `descriptors` becomes those numbers instead; if they come from formulas, it lists no categories.
    """

    name: Hashable
    categories: tuple[str, ...] | None = None
    ignored: bool = False
    unit: str | None = None
    descriptors: Lookup | Composition | None = None

    @property
    def is_indicated(self) -> bool:
        return self.categories is not None and self.descriptors is None

    @cached_property
    def places(self) -> dict[str, int]:
        return {text: place for place, text in enumerate(self.categories or ())}

    @property
    def width(self) -> int:
        if self.descriptors is not None:
            return self.descriptors.width
        return 0 if self.ignored else 1 if self.categories is None else len(self.categories)

    def lost_blanks(self, values: pd.Series) -> np.ndarray:
        """The blanks that were probably a category, such as "None", before pandas read them."""
        at_risk = "" not in self.places and not self.places.keys().isdisjoint(_BLANK_TO_PANDAS)
        return values.isna().to_numpy() if at_risk else np.zeros(len(values), bool)

    def encode(self, values: pd.Series, unseen: Unseen) -> np.ndarray:
        """A row for each encoded column. Categories that training never saw go to `unseen`."""
        if self.categories is None and self.unit in dates.ORDERS:
            return dates.seconds(values, self.unit)[None]
        if self.categories is None:
            return cells.numbers(values)[None]
        if self.lost_blanks(values).any():
            unseen.setdefault(self.name, set()).add("")
        if self.descriptors is None:
            return _indicators(self, values, unseen)
        new: set[str] = set()
        encoded = self.descriptors.encode(values, new).T
        if new:
            unseen.setdefault(self.name, set()).update(new)
        return encoded


def warn_unseen(unseen: Unseen) -> None:
    if not unseen:
        return
    listed = "; ".join(
        f"{name!r} has {', '.join(map(repr, sorted(values)[:_UNSEEN_NAMED]))}"
        + (" and more" if len(values) > _UNSEEN_NAMED else "")
        for name, values in unseen.items()
    )
    hint = f" {KEEP_NONE}" if any("" in values for values in unseen.values()) else ""
    warn(
        f"Categories never seen in training: {listed}. They are scored as none of the known ones."
        + hint,
        UnseenCategoryWarning,
    )


def _indicators(column: Column, values: pd.Series, unseen: Unseen) -> np.ndarray:
    assert column.categories is not None
    codes, texts = cells.labels(values)
    known = np.array([column.places.get(text, -1) for text in texts], np.int32)
    new = sorted(texts[code] for code in np.flatnonzero(known < 0) if texts[code])
    if new:
        # A stream of free text must not grow this set without bound.
        named = unseen.setdefault(column.name, set())
        named.update(new[: _UNSEEN_NAMED + 1] if len(named) <= _UNSEEN_NAMED else ())
    return np.arange(len(column.categories), dtype=np.int32)[:, None] == known[codes][None, :]
