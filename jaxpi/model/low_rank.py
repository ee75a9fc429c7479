"""Fit a process to a long table through a few hundred of its rows, the centres."""

import functools
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

from jaxpi.base.buckets import pad_rows
from jaxpi.members.smooth import posterior
from jaxpi.members.smooth.kernel import Kernel, Points
from jaxpi.members.smooth.posterior import Belief, Posterior, Sums
from jaxpi.members.smooth.training import Tuned
from jaxpi.model.folds import FOLDS, PARTS, FoldedRows

# A row's mean costs in proportion to its centres, and its variance as their square.
_MOST_CENTRES, MOST_RANK = 512, 256
_ROWS_SEARCHED = 4096
_CHUNK, _SHORT_CHUNK = 256, 32


def choose_centres(points: Points, rank: int) -> Points:
    """Padded. If the rows outnumber the `rank`, those that repeat an earlier one come last."""
    count = rank
    if len(points.x) > rank:
        order, distinct = _distinct_first(points, np.arange(len(points.x)))
        points, count = points.take(order), rank if distinct <= rank else _MOST_CENTRES
    return jax.tree.map(lambda array: pad_rows(array[:count], count, 0), points)


def fit_in_low_rank(
    rows: FoldedRows, y: np.ndarray, tuned: Tuned, centres: Points
) -> tuple[Posterior, Belief]:
    """The posterior, and each row's held-out belief."""
    held_out = np.empty((2, len(y)))
    for fold in range(FOLDS):
        kernel = jax.tree.map(lambda array, fold=fold: array[fold], tuned.without_fold)
        # A held-out row must not be a centre, where the model would know too well what it lacks.
        outside, _ = _distinct_first(rows.points, np.flatnonzero(rows.fold != fold))
        model = _Model(rows, y, kernel, rows.points.take(np.resize(outside, len(centres.x))))
        for chunk, belief in model.held_out(fold):
            held_out[:, chunk] = np.array(belief)[:, : len(chunk)]
    model = _Model(rows, y, tuned.kernel, centres)
    sums = model.sums_of(np.ones(len(y), bool))
    return posterior.low_rank(model.root, sums, MOST_RANK), Belief._make(held_out)


class _Model:
    """One kernel and one set of centres, over the rows of one output."""

    def __init__(self, rows: FoldedRows, y: np.ndarray, kernel: Kernel, centres: Points) -> None:
        self.rows, self.y, self.root = rows, y, posterior.inducing_root(kernel, centres)
        self._basis = kernel, centres, self.root

    def sums_of(self, chosen: np.ndarray) -> Sums:
        chunks = _chunks(chosen & ~np.isnan(self.y), _CHUNK)
        samples = (self.rows.sample(self.y, chunk, _CHUNK) for chunk in chunks)
        sums = (jax.device_get(posterior.low_rank_sums(*self._basis, some)) for some in samples)
        return functools.reduce(_added, sums)

    def held_out(self, fold: int) -> Iterator[tuple[np.ndarray, Belief]]:
        """Chunks of a fold's rows, and what the model says of each without its part, padded."""
        rows = self.rows
        # Padding a part of a few rows to a whole chunk would take most of the fit's time.
        length = _SHORT_CHUNK if len(self.y) <= _SHORT_CHUNK * PARTS else _CHUNK
        parts = {p: rows.part == p for p in np.unique(rows.part[rows.fold == fold])}
        # A part of one chunk is taken out of the factors. A longer one needs factors of its own.
        long = {p: self.sums_of(part) for p, part in parts.items() if part.sum() > length}
        others = self.sums_of(~np.isin(rows.part, list(long)))
        every = functools.reduce(_added, long.values(), others)
        of_every = posterior.factorise(every)
        for p, part in parts.items():
            factors, y = of_every, self.y
            if p in long:
                factors = posterior.factorise(jax.tree.map(np.subtract, every, long[p]))
                y = np.full_like(y, np.nan)
            for chunk in _chunks(part, length):
                held = rows.sample(y, chunk, length)
                yield chunk, posterior.low_rank_held_out(*self._basis, factors, held, MOST_RANK)


def _distinct_first(points: Points, rows: np.ndarray) -> tuple[np.ndarray, int]:
    """The first few thousand of some `rows`, with repeats last; and how many are distinct."""
    rows = rows[:_ROWS_SEARCHED]
    repeats = np.asarray(pd.DataFrame(points.x[rows]).duplicated())
    return rows[np.argsort(repeats, kind="stable")], int(np.count_nonzero(~repeats))


def _chunks(chosen: np.ndarray, length: int) -> list[np.ndarray]:
    positions = np.flatnonzero(chosen)
    return np.split(positions, range(length, len(positions), length))


def _added(first: Sums, second: Sums) -> Sums:
    return Sums(first.gram + second.gram, first.moment + second.moment)
