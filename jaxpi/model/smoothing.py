"""Train the smooth member: cut the rows into folds, pad them, and fit each output's process."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from jaxpi.base.buckets import pad_rows, power_of_two
from jaxpi.base.precision import float64_now, on_device
from jaxpi.members.smooth import posterior
from jaxpi.members.smooth.draws import PriorDraws, draw_frequencies, wave_sizes
from jaxpi.members.smooth.kernel import REACH, Kernel, Points, few_affecting
from jaxpi.members.smooth.posterior import Belief, Posterior
from jaxpi.members.smooth.processes import Paths, Processes
from jaxpi.members.smooth.training import Tuned, fit_exactly, path_corrections, tune_in_folds
from jaxpi.members.smooth.tuning import Inputs
from jaxpi.model.folds import FOLDS, PARTS, FoldedRows
from jaxpi.model.input_ranges import learn_ranges
from jaxpi.model.low_rank import MOST_RANK, choose_centres, fit_in_low_rank
from jaxpi.runtime.threads import map_on_threads, one_blas_thread, thread_count
from jaxpi.tables.encoding import Encoding

_FEWEST_CENTRES, _FEWEST_COLUMNS = 64, 16
# With more encoded columns, the numbers' own effects would add a half to every call's time.
_MOST_WITH_EFFECTS = 64
# A parabola goes on past the rows by this share of their range. Few rows like them lie further.
_SPAN_MARGIN = 0.1
_WAVES, _PATHS = 64, 63
_LEAST_WEIGHT = 1e-9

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
    part = rng.permutation(group.max() + 1)[group] % PARTS
    relative = np.clip(weight / weight.mean(), _LEAST_WEIGHT, None)
    rows = FoldedRows(points, relative[order], group[order], part[order])
    rank = min(max(_FEWEST_CENTRES, power_of_two(len(x))), MOST_RANK)
    centres = choose_centres(points, rank)
    size = len(centres.x)
    inputs = _inputs(encoding, points)
    frequencies = draw_frequencies(rng, features, _WAVES)
    normals = rng.standard_normal((y.shape[1], 2 * _WAVES, _PATHS))
    noise = rng.standard_normal((y.shape[1], rank, _PATHS))
    powers = 2 if inputs.numeric is not None else int(inputs.categorical is not None)
    slopes = rng.standard_normal((y.shape[1], powers * features, _PATHS)) if powers else None

    def fit_output(output: int) -> _Output:
        values = y[order, output]
        kept = (np.flatnonzero(~np.isnan(values) & (rows.fold != fold)) for fold in range(FOLDS))
        samples = _stacked([rows.sample(values, some, size - size // FOLDS) for some in kept])
        whole = rows.sample(values, np.flatnonzero(~np.isnan(values)), size)
        with float64_now():
            tuned = _as(np.float64, tune_in_folds(*_as(np.float32, (samples, whole)), inputs))
            tuned = _with_spans(tuned, rows, ~np.isnan(values))
            if len(x) <= rank:
                fitted, belief = _exactly(rows, values, tuned, size)
            else:
                fitted, belief = fit_in_low_rank(rows, values, tuned, centres)
            amplitudes = wave_sizes(float(tuned.kernel.short), _WAVES) * normals[output]
            own_slopes = None
            if slopes is not None:
                each_power = np.split(slopes[output], powers)
                own_slopes = np.concatenate([pad_rows(part, width, 0) for part in each_power])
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
    kernel = jax.tree.map(lambda a: a[:, :features] if a.ndim == 2 else a, fits.kernel)
    processes = Processes(
        ranges=ranges,
        centres=jax.tree.map(lambda array: array[:, :features], centres),
        kernel=kernel,
        posterior=Posterior._make([fits.posterior.weights, root, None]),
        paths=Paths._make([frequencies, fits.amplitudes, fits.corrections, slopes]),
        affecting=few_affecting(kernel),
    )
    held_out = jax.tree.map(lambda array: array.T[np.argsort(order)], fits.held_out)
    return Smooth(on_device(_as(np.float32, processes)), held_out)


def _inputs(encoding: Encoding, points: Points) -> Inputs:
    number, width = np.float32(encoding.quantity[-1] + 1), points.x.shape[1]
    share = len(np.unique(encoding.quantity[encoding.is_indicator])) / number
    categorical = pad_rows(encoding.is_indicator * share, width, 0).astype(np.float32)
    blank = (np.asarray(points.doubt) > 0).mean(axis=0).astype(np.float32)
    numeric = pad_rows(~encoding.is_indicator, width, 0).astype(np.float32)
    return Inputs(
        pad_rows(encoding.quantity, width, 0),
        number,
        categorical if share else None,
        blank if blank.any() else None,
        numeric if numeric.any() and width <= _MOST_WITH_EFFECTS else None,
    )


def _with_spans(tuned: Tuned, rows: FoldedRows, measured: np.ndarray) -> Tuned:
    """Each kernel's parabolas hold where it has rows, so a fold's far row is as new as any."""
    if tuned.kernel.curved is None:
        return tuned
    x = np.asarray(rows.points.x)
    # Only strays are further than a range from the mean.
    x = np.where(np.abs(x) <= REACH, x, 0)

    def span(chosen: np.ndarray) -> dict[str, Any]:
        low, high = x[chosen].min(axis=0, initial=0), x[chosen].max(axis=0, initial=0)
        margin = _SPAN_MARGIN * (high - low)
        return {"low": np.maximum(low - margin, -REACH), "high": np.minimum(high + margin, REACH)}

    folds = _stacked([span(measured & (rows.fold != fold)) for fold in range(FOLDS)])
    return Tuned(tuned.kernel._replace(**span(measured)), tuned.without_fold._replace(**folds))


def _exactly(rows: FoldedRows, y: np.ndarray, tuned: Tuned, size: int) -> tuple[Posterior, Belief]:
    in_fold = pad_rows(rows.fold, size, -1)[None] == np.arange(FOLDS)[:, None]
    sample = rows.sample(y, np.arange(len(y)), size)
    group = pad_rows(rows.group, size, -1) if rows.group.max() + 1 < len(y) else None
    fitted, belief = jax.device_get(fit_exactly(tuned, sample, group, in_fold))
    return fitted, jax.tree.map(lambda array: array[: len(y)], belief)


def _as(dtype: type, tree: _Tree) -> _Tree:
    return jax.tree.map(lambda array: np.asarray(array, dtype), tree)


def _stacked(items: Sequence[_Tree]) -> _Tree:
    return jax.tree.map(lambda *parts: np.stack(parts), *items)
