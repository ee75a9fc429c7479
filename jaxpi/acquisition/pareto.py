"""Acquisitions for several objectives at once."""

from collections.abc import Callable, Hashable, Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.acquisition.cells import Cells, by_corners, open_cells
from jaxpi.acquisition.feasibility import checked_count
from jaxpi.acquisition.goals import Box, Goals, box_for
from jaxpi.acquisition.rays import Rays, cast_rays
from jaxpi.acquisition.utility import POINTS, Draws, expectation
from jaxpi.base.buckets import pad_rows, power_of_two
from jaxpi.base.checks import directions
from jaxpi.base.foreign import as_pandas, by_name
from jaxpi.base.precision import as_floats, is_traced, namespace_of
from jaxpi.base.tiling import Strategy, on_any_backend
from jaxpi.base.types import Data
from jaxpi.distribution.outputs import output_indices
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_rows

# So many take about twice as long as rays do.
_MOST_CELLS_IN_A_SEARCH = 48


def probability_non_dominated(
    prediction: Prediction,
    front: Data,
    outputs: Sequence[Hashable] | None = None,
    *,
    maximize: bool | Sequence[bool] = True,
    points: int = POINTS,
) -> Float[Array, "*rows"]:
    """The probability that no row of `front` is at least as good in every objective.

    `front` holds measured values of `outputs` (by default all). Its dominated rows, and rows with
    NaN, are ignored. Reference: del Rosario et al., J. Chem. Phys. 153, 024112 (2020).

    Args:
        prediction: The predictions for some rows.
        front: The best results so far, (points, objectives).
        outputs: The objectives. By default, every output.
        maximize: Whether higher is better: for all the objectives, or for each.
        points: How many quasi-random points to average over.

    Returns:
        A probability for each row.

    Examples:
        >>> acquisition.probability_non_dominated(p, [[0, 0]]).round(1)
        array([0.7, 0.8])
    """
    index, sign, best = _oriented(prediction, front, outputs, maximize)
    if isinstance(best, np.ndarray):
        # Padding spares a compilation for each size of front.
        best = pad_rows(best, max(4, power_of_two(len(best))), np.nan)
    shared = [index, sign, best]
    return over_rows(_non_dominated, prediction, shared=shared, points=checked_count(points))


def expected_hypervolume_improvement(
    prediction: Prediction,
    front: Data,
    reference: Data,
    outputs: Sequence[Hashable] | None = None,
    *,
    maximize: bool | Sequence[bool] = True,
    goals: Goals | None = None,
    points: int = POINTS,
) -> Float[Array, "*rows"]:
    """The expected growth of the volume that `front` dominates, measured from `reference`.

    With `goals`, an outcome that misses any of them adds nothing. The volume is exact for each
    draw, at a cost that grows quickly with the number of objectives.

    Args:
        prediction: The predictions for some rows.
        front: The best results so far, (points, objectives).
        reference: The worst value of interest in each objective.
        outputs: The objectives. By default, every output.
        maximize: Whether higher is better: for all the objectives, or for each.
        goals: Constraints, as `{output: (low, high)}`.
        points: How many quasi-random points to average over.

    Returns:
        A volume for each row, in the product of the objectives' units.

    Examples:
        >>> acquisition.expected_hypervolume_improvement(p, [[0, 0]], [0, 0]).round(1)
        array([0.3, 0.1])
    """
    index, sign, best = _oriented(prediction, front, outputs, maximize)
    corner = _in_order(reference, prediction, index.tolist(), "reference")
    if corner.shape != sign.shape or not (is_traced(corner) or np.isfinite(corner).all()):
        raise ValueError(f"reference must be {len(sign)} finite numbers; got {reference!r}.")
    box = None if goals is None else box_for(prediction, goals)
    shared = [index, sign, open_cells(best, corner * sign), box]
    return over_rows(_hypervolume_gain, prediction, shared=shared, points=checked_count(points))


def log_hypervolume_gain(
    front: np.ndarray,
    reference: np.ndarray,
    outputs: Sequence[Hashable],
    signs: np.ndarray,
    goals: Goals | None,
) -> Callable[[Prediction], Array]:
    """A search's acquisition, for a front and reference that are multiplied by the `signs`.

    Past a few cells it goes by rays, which err by a few percent.
    """
    # A product of several small units would underflow in float32.
    unit = front.max(axis=0) - reference
    front, reference = front / unit, reference / unit
    cells = by_corners(front, reference, max(_MOST_CELLS_IN_A_SEARCH, len(front) + 1))
    region = cells or cast_rays(front, reference, POINTS)

    def log_gain(prediction: Prediction) -> Array:
        index = output_indices(outputs, prediction.output_names, prediction.latent.mean.shape[-1])
        box = None if goals is None else box_for(prediction, goals)
        shared = [np.asarray(index, np.int32), signs / unit, region, box]
        gain = over_rows(_hypervolume_gain, prediction, shared=shared, points=POINTS)
        with np.errstate(divide="ignore"):
            return namespace_of(gain).log(gain) + float(np.log(unit).sum())

    return log_gain


def pareto_rows(values: np.ndarray) -> np.ndarray:
    """The positions of the distinct rows that no other row beats, maximising every column."""
    remaining = np.flatnonzero(~np.isnan(values).any(axis=1))
    remaining = remaining[np.lexsort(-values[remaining].T)]
    kept = []
    while len(remaining):
        kept.append(remaining[0])
        remaining = remaining[(values[remaining] > values[remaining[0]]).any(axis=1)]
    return np.sort(np.array(kept, int))


def _oriented(
    prediction: Prediction,
    front: Data,
    outputs: Sequence[Hashable] | None,
    maximize: bool | Sequence[bool],
) -> tuple[np.ndarray, np.ndarray, Array | np.ndarray]:
    """The objectives' positions, their signs, and the front with every column to be maximised."""
    count = prediction.latent.mean.shape[-1]
    chosen = (
        range(count) if outputs is None else output_indices(outputs, prediction.output_names, count)
    )
    is_labelled = hasattr(maximize, "iloc")
    wanted = (
        _in_order(cast(Data, maximize), prediction, chosen, "maximize") if is_labelled else maximize
    )
    sign = directions(wanted, len(chosen))
    best = _in_order(front, prediction, chosen, "front")
    if best.ndim != 2 or best.shape[1] != len(chosen):
        raise ValueError(f"front must have shape (points, {len(chosen)}); got {best.shape}.")
    index, best = np.asarray(chosen, np.int32), best * sign[None]
    if is_traced(best):
        return index, sign, best
    return index, sign, np.asarray(best)[pareto_rows(np.asarray(best))]


def _in_order(values: Data, prediction: Prediction, objectives: Sequence[int], what: str) -> Array:
    """Values of the objectives, matched by name if they have names."""
    names = prediction.output_names
    if names is None:
        return as_floats(as_pandas(values))
    return as_floats(by_name(values, [names[output] for output in objectives], what))


def _non_dominated(
    prediction: Prediction, index: Array, sign: Array, front: Array, *, points: int
) -> Array:
    def escapes(draws: Draws) -> Array:
        y = draws.whole()[..., index] * sign[None, None]
        return ~jnp.any(jnp.all(front[None, None] >= y[:, :, None], axis=-1), axis=-1)

    return expectation(prediction, escapes, points)


def _hypervolume_gain(
    prediction: Prediction,
    index: Array,
    weight: Array,
    region: Cells | Rays,
    box: Box | None,
    *,
    points: int,
) -> Array:
    def gain(draws: Draws, strategy: Strategy) -> Array:
        y = [draws.of(index[j]) * weight[j] for j in range(len(weight))]
        total = region.gained(y, strategy)
        return total if box is None else jnp.where(draws.meet(box), total, 0)

    return expectation(prediction, lambda y: on_any_backend(lambda how: gain(y, how)), points)
