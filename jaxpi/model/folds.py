"""The smooth member's training rows, cut into folds."""

from dataclasses import dataclass

import jax
import numpy as np

from jaxpi.base.buckets import pad_rows
from jaxpi.members.smooth.kernel import Points
from jaxpi.members.smooth.tuning import Sample

FOLDS = 4
# The low-rank model leaves out one part of a fold at a time, so it sees nearly all the rows.
PARTS = 8 * FOLDS


@dataclass(frozen=True)
class FoldedRows:
    """Training rows in a random order. `part` keeps groups whole, and its remainder is the fold."""

    points: Points
    weight: np.ndarray
    group: np.ndarray
    part: np.ndarray

    @property
    def fold(self) -> np.ndarray:
        return self.part % FOLDS

    def sample(self, y: np.ndarray, rows: np.ndarray, size: int) -> Sample:
        """The first `size` of some rows, padded to that many."""
        rows = rows[:size]
        known = ~np.isnan(y[rows])
        sample = Sample(self.points.take(rows), np.nan_to_num(y[rows]), self.weight[rows] * known)
        return jax.tree.map(lambda array: pad_rows(array, size, 0), sample)
