"""Train the smooth member: cut the rows into folds, pad them, and fit each output's process."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxpi.base.buckets import pad_rows, power_of_two
from jaxpi.base.precision import float64_now, on_device
from jaxpi.members.smooth import posterior
from jaxpi.members.smooth.kernel import Kernel, Points, PriorDraws, draw_frequencies, wave_sizes
from jaxpi.members.smooth.posterior import Belief, Posterior, Sums
from jaxpi.members.smooth.processes import Paths, Processes
from jaxpi.members.smooth.training import Tuned, fit_exactly, path_corrections, tune_in_folds
from jaxpi.members.smooth.tuning import Inputs, Sample
from jaxpi.model.input_ranges import learn_ranges
from jaxpi.runtime.threads import map_on_threads, one_blas_thread, thread_count
from jaxpi.tables.encoding import Encoding

# A row's mean costs in proportion to its centres, and its variance as their square.
_MOST_CENTRES, _MOST_RANK = 512, 256
_FEWEST_CENTRES, _FEWEST_COLUMNS = 64, 16
_ROWS_SEARCHED = 4096
_WAVES, _PATHS = 64, 63
_LEAST_WEIGHT = 1e-9
_FOLDS = 4
# The low-rank model leaves out one part of a fold at a time, so it sees nearly all the rows.
_PARTS_OF_A_FOLD = 8
_CHUNK, _SHORT_CHUNK = 256, 32

_Tree = TypeVar("_Tree")


class Smooth(NamedTuple):
    """The processes, and what they say of each training row when its group is held out."""

    processes: Processes
    held_out: Belief


class _Output(NamedTuple):
    kernel: Kernel
    posterior: Posterior
    amplitudes: np.ndarray
    corrections: Array
    held_out: Belief


@dataclass(frozen=True)
class _Rows:
    """Training rows in a random order. `part` keeps groups whole, and its remainder is the fold."""

    points: Points
    weight: np.ndarray
    group: np.ndarray
    part: np.ndarray

    @property
    def fold(self) -> np.ndarray:
        return self.part % _FOLDS

    def sample(self, y: np.ndarray, rows: np.ndarray, size: int) -> Sample:
        """The first `size` of some rows, padded to that many."""
        rows = rows[:size]
        known = ~np.isnan(y[rows])
        sample = Sample(self.points.take(rows), np.nan_to_num(y[rows]), self.weight[rows] * known)
        return jax.tree.map(lambda array: pad_rows(array, size, 0), sample)


def train_processes(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    group: np.ndarray,
    encoding: Encoding,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Smooth:
    """`x` is encoded and scaled, `y` is standardised, and `group` counts from 0."""
    ranges, scaled = learn_ranges(x, encoding)
    order = rng.permutation(len(x))
    scaled = scaled[order]
    # Columns are padded too, so that one compilation serves many tables.
    features, width = x.shape[1], max(_FEWEST_COLUMNS, power_of_two(x.shape[1]))
    parts = np.nan_to_num(scaled), np.isnan(scaled) * ranges.variance.astype(float)
    points = Points(*(jax.tree.map(lambda a: pad_rows(a.T, width, 0).T, parts)))
    part = rng.permutation(group.max() + 1)[group] % (_FOLDS * _PARTS_OF_A_FOLD)
    relative = np.clip(weight / weight.mean(), _LEAST_WEIGHT, None)
    rows = _Rows(points, relative[order], group[order], part[order])
    rank = min(max(_FEWEST_CENTRES, power_of_two(len(x))), _MOST_RANK)
    centres = _centres(points, rank)
    size = len(centres.x)
    inputs = _inputs(encoding, points)
    frequencies = draw_frequencies(rng, features, _WAVES)
    normals = rng.standard_normal((y.shape[1], 2 * _WAVES, _PATHS))
    noise = rng.standard_normal((y.shape[1], rank, _PATHS))
    categorical = inputs.categorical is not None
    slopes = rng.standard_normal((y.shape[1], features, _PATHS)) if categorical else None

    def fit_output(output: int) -> _Output:
        values = y[order, output]
        kept = (np.flatnonzero(~np.isnan(values) & (rows.fold != fold)) for fold in range(_FOLDS))
        samples = _stacked([rows.sample(values, some, size - size // _FOLDS) for some in kept])
        whole = rows.sample(values, np.flatnonzero(~np.isnan(values)), size)
        with float64_now():
            tuned = _as(np.float64, tune_in_folds(*_as(np.float32, (samples, whole)), inputs))
            fit = _exactly if len(x) <= rank else functools.partial(_in_low_rank, centres)
            fitted, belief = fit(rows, values, tuned, rank)
            amplitudes = wave_sizes(float(tuned.kernel.short), _WAVES) * normals[output]
            own_slopes = None if slopes is None else pad_rows(slopes[output], width, 0)
            draws = PriorDraws(pad_rows(frequencies, width, 0), amplitudes, own_slopes)
            corrections = path_corrections(tuned.kernel, fitted, centres, draws, noise[output])
        return _Output(tuned.kernel, fitted, amplitudes, corrections, belief)

    # With a spare thread, the last output does not leave the other cores idle.
    threads = min(thread_count(n_jobs) + (n_jobs is None), y.shape[1])
    with one_blas_thread():
        fits = _stacked(list(map_on_threads(fit_output, range(y.shape[1]), threads, compiled=True)))
    root = np.asarray(fits.posterior.root)
    if len(x) > rank:
        root = posterior.triangular(root)
    processes = Processes(
        ranges=ranges,
        centres=jax.tree.map(lambda array: array[:, :features], centres),
        kernel=jax.tree.map(lambda a: a[:, :features] if a.ndim == 2 else a, fits.kernel),
        posterior=Posterior._make([fits.posterior.weights, root, None]),
        paths=Paths._make([frequencies, fits.amplitudes, fits.corrections, slopes]),
    )
    held_out = jax.tree.map(lambda array: array.T[np.argsort(order)], fits.held_out)
    return Smooth(on_device(_as(np.float32, processes)), held_out)


def _inputs(encoding: Encoding, points: Points) -> Inputs:
    number, width = np.float32(encoding.quantity[-1] + 1), points.x.shape[1]
    share = len(np.unique(encoding.quantity[encoding.is_indicator])) / number
    categorical = pad_rows(encoding.is_indicator * share, width, 0).astype(np.float32)
    blank = (np.asarray(points.doubt) > 0).mean(axis=0).astype(np.float32)
    return Inputs(
        pad_rows(encoding.quantity, width, 0),
        number,
        categorical if share else None,
        blank if blank.any() else None,
    )


def _exactly(rows: _Rows, y: np.ndarray, tuned: Tuned, size: int) -> tuple[Posterior, Belief]:
    in_fold = pad_rows(rows.fold, size, -1)[None] == np.arange(_FOLDS)[:, None]
    sample = rows.sample(y, np.arange(len(y)), size)
    group = pad_rows(rows.group, size, -1) if rows.group.max() + 1 < len(y) else None
    fitted, belief = jax.device_get(fit_exactly(tuned, sample, group, in_fold))
    return fitted, jax.tree.map(lambda array: array[: len(y)], belief)


def _in_low_rank(
    centres: Points, rows: _Rows, y: np.ndarray, tuned: Tuned, rank: int
) -> tuple[Posterior, Belief]:
    measured, mean, variance = ~np.isnan(y), np.zeros(len(y)), np.ones(len(y))
    # Padding a part of a few rows to a whole chunk would take most of the fit's time.
    few = len(y) <= _SHORT_CHUNK * _FOLDS * _PARTS_OF_A_FOLD
    part_length = _SHORT_CHUNK if few else _CHUNK

    def sums_of(
        chosen: np.ndarray, kernel: Kernel, centres: Points, root: Array, length: int = _CHUNK
    ) -> Sums:
        chunks = (rows.sample(y, chunk, length) for chunk in _chunks(chosen & measured, length))
        sums = (jax.device_get(posterior.low_rank_sums(kernel, centres, root, c)) for c in chunks)
        return functools.reduce(_added, sums)

    for fold in range(_FOLDS):
        kernel = jax.tree.map(lambda array, fold=fold: array[fold], tuned.without_fold)
        # A held-out row must not be a centre, where the model would know too well what it lacks.
        outside = np.flatnonzero(rows.fold != fold)
        distinct_first = np.argsort(_repeats(rows.points.take(outside)), kind="stable")
        own = rows.points.take(np.resize(outside[distinct_first], len(centres.x)))
        root = posterior.inducing_root(kernel, own)
        parts = {p: rows.part == p for p in np.unique(rows.part[rows.fold == fold])}
        sums = {p: sums_of(chosen, kernel, own, root, part_length) for p, chosen in parts.items()}
        every = functools.reduce(
            _added, sums.values(), sums_of(rows.fold != fold, kernel, own, root)
        )
        for part, chosen in parts.items():
            rest = jax.tree.map(np.subtract, every, sums[part])
            for chunk in _chunks(chosen, part_length):
                at = rows.sample(y, chunk, part_length).points
                belief = jax.device_get(
                    posterior.low_rank_belief(kernel, own, root, rest, at, rank)
                )
                mean[chunk], variance[chunk] = (array[: len(chunk)] for array in belief)
    root = posterior.inducing_root(tuned.kernel, centres)
    fitted = posterior.low_rank(root, sums_of(measured, tuned.kernel, centres, root), rank)
    return fitted, Belief._make([mean, variance])


def _centres(points: Points, rank: int) -> Points:
    """Padded. If the rows outnumber the `rank`, those that repeat an earlier one come last."""
    count = rank
    if len(points.x) > rank:
        repeats = _repeats(points)
        count = rank if np.count_nonzero(~repeats) <= rank else _MOST_CENTRES
        points = points.take(np.argsort(repeats, kind="stable"))
    return jax.tree.map(lambda array: pad_rows(array[:count], count, 0), points)


def _repeats(points: Points) -> np.ndarray:
    """Which of the first few thousand rows repeat an earlier one."""
    return np.asarray(pd.DataFrame(points.x[:_ROWS_SEARCHED]).duplicated())


def _chunks(chosen: np.ndarray, length: int) -> list[np.ndarray]:
    positions = np.flatnonzero(chosen)
    return np.split(positions, range(length, len(positions), length))


def _added(first: Sums, second: Sums) -> Sums:
    return Sums(first.gram + second.gram, first.moment + second.moment)


def _as(dtype: type, tree: _Tree) -> _Tree:
    return jax.tree.map(lambda array: np.asarray(array, dtype), tree)


def _stacked(items: Sequence[_Tree]) -> _Tree:
    return jax.tree.map(lambda *parts: np.stack(parts), *items)
