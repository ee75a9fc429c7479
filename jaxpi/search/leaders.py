"""The best candidates so far."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Array

from jaxpi.calibration.calibration import Estimate
from jaxpi.distribution.elimination import outer
from jaxpi.tables.chunks import join, rows_of
from jaxpi.tables.intake import Table


class Leaders(NamedTuple):
    """Candidates with their positions, scores and predictions, best first."""

    position: np.ndarray
    score: np.ndarray
    estimate: Estimate
    rows: Table

    def take(self, chosen: np.ndarray) -> "Leaders":
        estimate, rows = estimate_of(self.estimate, chosen), rows_of(self.rows, chosen)
        return Leaders(self.position[chosen], self.score[chosen], estimate, rows)

    def first(self, count: int) -> "Leaders":
        return self.take(np.arange(min(count, len(self.score))))

    def after(self, rows: int) -> "Leaders":
        """Numbered as if so many other candidates came first."""
        return self._replace(position=self.position + rows)


def no_leaders(outputs: int, rows: Table) -> Leaders:
    mean = cast(Array, np.empty((0, outputs)))
    return Leaders(np.empty(0, int), np.empty(0), Estimate(mean, mean, outer(mean)), rows)


def estimate_of(estimate: Estimate, rows: np.ndarray) -> Estimate:
    return Estimate._make(array[rows] for array in estimate)


def fingerprint(estimate: Estimate) -> np.ndarray:
    """Equal for candidates that the model cannot tell apart."""
    return np.hstack([estimate.mean, estimate.std])


def best_first(
    score: np.ndarray, position: np.ndarray, top: int, marks: np.ndarray | None = None
) -> np.ndarray:
    """Which `top` entries lead: by score, then by position.

    Of entries that share their `marks`, all but the first go to the back.
    """
    contenders = np.arange(len(score))
    if len(score) > top and marks is None:
        contenders = np.flatnonzero(score >= np.partition(score, -top)[-top])
    order = contenders[np.lexsort((position[contenders], -score[contenders]))]
    if marks is not None:
        rows = np.ascontiguousarray(marks[order] + 0.0)
        repeat = np.ones(len(order), bool)
        repeat[np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}"), return_index=True)[1]] = (
            False
        )
        order = order[np.argsort(repeat, kind="stable")]
    return order[:top]


def merge(parts: Sequence[Leaders], top: int, distinct: bool) -> Leaders:
    joined = Leaders(
        position=np.concatenate([part.position for part in parts]),
        score=np.concatenate([part.score for part in parts]),
        estimate=jax.tree.map(lambda *a: np.concatenate(a), *(part.estimate for part in parts)),
        rows=join([part.rows for part in parts]),
    )
    marks = fingerprint(joined.estimate) if distinct else None
    return joined.take(best_first(joined.score, joined.position, top, marks))
