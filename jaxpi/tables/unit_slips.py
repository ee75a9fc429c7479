"""Notice an input that the measurements give in one unit, and the candidates in another."""

import threading
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.base.wording import name_range
from jaxpi.exceptions import TableWarning
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import fill_values

FEWEST_MEASURED = 4
# Kelvin for Celsius moves a range by more than its length. Percent for a fraction scales it.
_GAP_IN_RANGES, _TIMES_AS_LARGE = 1.5, 10
# Of the values' size, so that rounding does not set two constants apart.
_LEAST_GAP = 1e-3
_ROWS_TO_GLANCE_AT, _MOST_NAMED = 32, 3


def nonzero_ends(x: np.ndarray) -> np.ndarray:
    """A row of least values and one of greatest. Zero is left out, since most units share it."""
    telling = np.where((x == 0) | fill_values(x), np.nan, x.astype(float, copy=False))
    return np.stack([end.reduce(telling, axis=0, initial=np.nan) for end in (np.fmin, np.fmax)])


def measured_ends(encoding: Encoding, measured: np.ndarray) -> np.ndarray:
    """The `nonzero_ends` of encoded rows, and NaN for a column that they say too little of."""
    is_number = np.array([column.categories is None for column in encoding.columns])
    # The traces of a rare ingredient do not say how much of it is plausible.
    present = np.count_nonzero(np.abs(measured) > 0, axis=0)
    judged = present >= max(FEWEST_MEASURED, len(measured) / 2)
    return np.where(judged & is_number[encoding.source_column], nonzero_ends(measured), np.nan)


def unit_slips(encoding: Encoding, measured: np.ndarray, candidates: np.ndarray) -> list[str]:
    """A sentence for each number whose two ranges lie far apart. Both tables are encoded."""
    watch = UnitWatch(encoding, measured_ends(encoding, measured))
    watch.see(candidates)
    return watch.sentences()


class UnitWatch:
    """Compares chunks of candidates with `measured_ends`. Its first few rows usually settle it."""

    def __init__(self, encoding: Encoding, measured: np.ndarray) -> None:
        self._encoding, self._measured = encoding, measured
        self._suspects = np.flatnonzero(~np.isnan(measured[0]))
        self._ends, self._lock = np.full_like(measured, np.nan), threading.Lock()

    @property
    def settled(self) -> bool:
        return not len(self._suspects)

    @property
    def slipped(self) -> np.ndarray:
        """The encoded columns whose ranges lie far apart, so far."""
        return np.asarray(self._suspects[~np.isnan(self._ends[0, self._suspects])])

    def see(self, encoded: np.ndarray) -> None:
        if self.settled or not len(encoded):
            return
        with self._lock:
            (low, high), first = self._measured, encoded[:_ROWS_TO_GLANCE_AT]
            within = ((low <= first) & (first <= high) & (first != 0)).any(axis=0)
            columns = self._suspects[~within[self._suspects]]
            if len(columns):
                seen = np.vstack([self._ends[:, columns], encoded[:, columns]])
                self._ends[:, columns] = nonzero_ends(seen)
                columns = columns[_far_apart(self._measured[:, columns], self._ends[:, columns])]
            self._suspects = columns

    def sentences(self) -> list[str]:
        sentences, slipped = [], self.slipped
        for column in slipped[:_MOST_NAMED]:
            name = self._encoding.columns[self._encoding.source_column[column]].name
            ours, theirs = (name_range(*ends[:, column]) for ends in (self._measured, self._ends))
            sentences.append(
                f"Apart from any zeros, the input {name!r} is {ours} in the measurements, but "
                f"{theirs} in the candidates. Check that both are in one unit"
                + ("." if self._encoding.named else ", and that the columns are in one order.")
            )
        if len(slipped) > _MOST_NAMED:
            sentences[-1] += f" In all, {len(slipped)} inputs are that far apart."
        return sentences

    def warn(self) -> None:
        for sentence in self.sentences():
            warn(sentence, TableWarning)

    def passing(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Pass candidates on, and warn after the last."""
        for chunk in chunks:
            if len(chunk) and not self.settled:
                self.see(self._encoding.encode(chunk, {}))
            yield chunk
        self.warn()


def _far_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    ends = np.stack([first, second])
    low, high, size = ends[:, 0], ends[:, 1], np.abs(ends).max(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        gap, larger = low.max(axis=0) - high.min(axis=0), size.max(axis=0)
        moved = gap > np.maximum(_GAP_IN_RANGES * (high - low).max(axis=0), _LEAST_GAP * larger)
        return np.asarray(moved | (gap > 0) & (larger >= _TIMES_AS_LARGE * size.min(axis=0)))
