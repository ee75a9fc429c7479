"""Find the values of an input that lie far from all its others, as a slip or a -999 does."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpi.base.wording import name_far_values
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import fill_values

_FEWEST_VALUES = 8
_VALUES_FOR_EACH_STRAY = 10
# Descriptors of compositions often have narrower gaps by right.
_GAP_TO_SPEAK_OF = 10
_LARGEST_SHARE = 100


class StrayInput(NamedTuple):
    """A numeric input, its encoded `column` and `values`, and which of them are `far`."""

    name: Hashable
    column: int
    values: np.ndarray
    far: np.ndarray

    @property
    def is_rare_ingredient(self) -> bool:
        """Mostly absent, and otherwise a share: its traces do not say how much is plausible."""
        known = self.values[~np.isnan(self.values)]
        is_share = known.min() >= 0 and known.max() <= _LARGEST_SHARE
        return bool(is_share and np.mean(known == 0) > 0.5)

    def sentence(self, labels: pd.Index, values: np.ndarray) -> str:
        """About some of the far values, and the labels of their rows."""
        what = f"the input {self.name!r}"
        return name_far_values(what, labels.tolist(), values, self.values[~self.far])


def stray_inputs(encoding: Encoding, encoded: np.ndarray) -> Iterator[StrayInput]:
    """The inputs that a user gave as numbers, and that have values far from their others."""
    filled = fill_values(encoded)
    far = filled | strays(np.where(filled, np.nan, encoded), _GAP_TO_SPEAK_OF)
    for column in np.flatnonzero(far.any(axis=0)).tolist():
        source = encoding.columns[encoding.source_column[column]]
        if source.descriptors is None:
            yield StrayInput(source.name, column, encoded[:, column], far[:, column])


def strays(x: np.ndarray, gap: float) -> np.ndarray:
    """A mask of each column's values that lie past an empty `gap` times the range of its others.

    They are at most a tenth of the values at each end, or one. Others that are all the same have
    no range to judge by.
    """
    far = np.zeros(x.shape, bool)
    if len(x) < _FEWEST_VALUES:
        return far
    ordered, count = np.sort(x, axis=0), (~np.isnan(x)).sum(axis=0)
    outer, columns = np.maximum(count // _VALUES_FOR_EACH_STRAY, 1), np.arange(x.shape[1])
    low, high = ordered[outer, columns], ordered[count - 1 - outer, columns]
    judged = (count >= _FEWEST_VALUES) & (high > low)
    # A long tail joins the others a step at a time, so only a gap leaves values outside.
    while True:
        with np.errstate(over="ignore", invalid="ignore"):
            reach = gap * (high - low)
            beyond = judged & ((x < low - reach) | (x > high + reach))
        if not beyond.any() or np.array_equal(beyond, far):
            return beyond
        far, near = beyond, np.where(beyond, np.nan, x)
        low, high = np.fmin.reduce(near, axis=0), np.fmax.reduce(near, axis=0)
