"""Fit a process to a long table through a few hundred of its rows, the centres."""

import functools

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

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
    measured, mean, variance = ~np.isnan(y), np.zeros(len(y)), np.ones(len(y))
    # Padding a part of a few rows to a whole chunk would take most of the fit's time.
    part_length = _SHORT_CHUNK if len(y) <= _SHORT_CHUNK * PARTS else _CHUNK

    def sums_of(
        chosen: np.ndarray, kernel: Kernel, centres: Points, root: Array, length: int = _CHUNK
    ) -> Sums:
        chunks = (rows.sample(y, chunk, length) for chunk in _chunks(chosen & measured, length))
        sums = (jax.device_get(posterior.low_rank_sums(kernel, centres, root, c)) for c in chunks)
        return functools.reduce(_added, sums)

    for fold in range(FOLDS):
        kernel = jax.tree.map(lambda array, fold=fold: array[fold], tuned.without_fold)
        # A held-out row must not be a centre, where the model would know too well what it lacks.
        outside, _ = _distinct_first(rows.points, np.flatnonzero(rows.fold != fold))
        own = rows.points.take(np.resize(outside, len(centres.x)))
        root = posterior.inducing_root(kernel, own)
        parts = {p: rows.part == p for p in np.unique(rows.part[rows.fold == fold])}
        sums = {p: sums_of(chosen, kernel, own, root, part_length) for p, chosen in parts.items()}
        others = sums_of(rows.fold != fold, kernel, own, root)
        every = functools.reduce(_added, sums.values(), others)
        for part, chosen in parts.items():
            rest = jax.tree.map(np.subtract, every, sums[part])
            for chunk in _chunks(chosen, part_length):
                at = rows.sample(y, chunk, part_length).points
                belief = posterior.low_rank_belief(kernel, own, root, rest, at, MOST_RANK)
                mean[chunk], variance[chunk] = (a[: len(chunk)] for a in jax.device_get(belief))
    root = posterior.inducing_root(tuned.kernel, centres)
    fitted = posterior.low_rank(root, sums_of(measured, tuned.kernel, centres, root), MOST_RANK)
    return fitted, Belief._make([mean, variance])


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
