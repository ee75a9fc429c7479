"""Goals: bounds on some of the outputs."""

import datetime
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxpi.base.precision import as_floats, is_traced
from jaxpi.calibration.calibration import Calibration
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.warp import Warp

Goals = Mapping[Any, tuple[ArrayLike | None, ArrayLike | None]]
"""`{output: (low, high)}`. The key is Any for the same reason as that of `ByName`."""

FAR = 1e9
"""Standard scores are clipped to this, so that their squares stay finite in float32."""

_NEVER = 1e30


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Box:
    """Goals as arrays. An open side is infinite."""

    outputs: Int[Array, " goals"]
    low: Float[Array, " goals"]
    high: Float[Array, " goals"]
    two_sided: bool = field(metadata={"static": True})

    def holds(self, y: Float[Array | np.ndarray, "*rows outputs"]) -> Bool[Array, "*rows"]:
        """Whether all the goals are met. The bounds count as inside, and a blank as a miss."""
        values = cast(Array, y)[..., self.outputs]
        shape = (1,) * (values.ndim - 1) + (-1,)
        return ((values >= self.low.reshape(shape)) & (values <= self.high.reshape(shape))).all(-1)


def parse_goals(goals: Goals, names: OutputNames, count: int) -> Box:
    """Check `{name or position: (low, high)}`, where None is an open side."""
    if not isinstance(goals, Mapping) or not goals:
        raise ValueError(
            f"goals must map at least one output to (low, high), such as {{0: (1.5, None)}}; "
            f"got {goals!r}."
        )
    outputs = output_indices(list(goals), names, count)
    bounds = [checked_bounds(name, pair) for name, pair in goals.items()]
    xp: ModuleType = jnp if is_traced(bounds) else np
    low, high = (xp.array(side) for side in zip(*bounds, strict=True))
    two_sided = any(all(is_traced(b) or math.isfinite(b) for b in pair) for pair in bounds)
    return Box(np.asarray(outputs, np.int32), low, high, two_sided)  # type: ignore[arg-type]


def box_for(prediction: Prediction, goals: Goals) -> Box:
    return parse_goals(goals, prediction.output_names, prediction.latent.mean.shape[-1])


def before_rounding(box: Box, warp: Warp | None) -> Box:
    """The predicted values that meet the goals: a count of 4 stands for all from 3.5 to 4.5."""
    if warp is None or warp.whole is None:
        return box
    xp: ModuleType = jnp if is_traced((box, warp)) else np
    reach = xp.asarray(warp.whole)[box.outputs] / 2
    below, above = (xp.where(end == xp.round(end), reach, 0) for end in (box.low, box.high))
    own = jax.tree.map(xp.asarray, warp).select(box.outputs)
    low, high = (_nearer_the_bounds(xp, end, own) for end in (box.low - below, box.high + above))
    return Box(box.outputs, low, high, box.two_sided)


def _nearer_the_bounds(xp: ModuleType, end: Array, own: Warp) -> Array:
    """A count on a bound was fitted as lying beyond it, so it needs only a quarter step more."""
    if own.whole is None or own.pulled is None:
        return end
    finite = xp.where(xp.isinf(end), 0, end)
    down, up = (
        xp.maximum(0.5 - xp.abs(finite - cut), 0) for cut in (own.low + 0.5, own.high - 0.5)
    )
    return end + own.whole * own.pulled * (up - down) / 2


def latent_box(box: Box, warp: Warp | None) -> Box:
    """The latent values that meet the goals. Those beyond a bound give outputs that are on it."""
    if warp is None:
        return box
    xp: ModuleType = jnp if is_traced((box, warp)) else np
    own = jax.tree.map(xp.asarray, warp).select(box.outputs)
    impossible, box = beyond_bounds(box, own), before_rounding(box, warp)
    low, high = (own.latent(xp.where(xp.isfinite(end), end, 0)) for end in (box.low, box.high))
    low = xp.where(box.low <= own.low, -xp.inf, low)
    high = xp.where(box.high >= own.high, xp.inf, high)
    low, high = xp.where(impossible, _NEVER, low), xp.where(impossible, xp.inf, high)
    return Box(box.outputs, low, high, box.two_sided)


def beyond_bounds(box: Box, own: Warp) -> Bool[Array, " goals"]:
    """Which goals no value can meet. `own` is the warp of their outputs."""
    return (box.low > own.high) | (box.high < own.low)


def spans_bounds(box: Box, own: Warp) -> Bool[Array, " goals"]:
    """Which goals have an end, and yet are met by every value."""
    has_end = (box.low > -np.inf) | (box.high < np.inf)
    return has_end & (box.low <= own.low) & (box.high >= own.high)


def standard_box(box: Box, calibration: Calibration) -> Box:
    """On the host, the goals in the units of `standardised(calibration)`."""
    box = latent_box(box, calibration.warp)
    offset, unit = calibration.offset[box.outputs], calibration.unit[box.outputs]
    with np.errstate(over="ignore"):
        low, high = (
            np.where(np.isfinite(end), np.clip((end - offset) / unit, -_NEVER, _NEVER), end)
            for end in (box.low, box.high)
        )
    return Box(box.outputs, cast(Array, low), cast(Array, high), box.two_sided)


def standardise(prediction: Prediction, box: Box) -> tuple[Array, Array | None, Array]:
    """Each goal as `edge < sign * z < edge + width` in standard scores z, with `edge` the nearer.

    Returns `edge`, `width` (None if every goal is one-sided) and `sign`, each (rows, goals).
    Mirroring puts every goal in the upper tail, where its probability does not cancel.
    """
    latent, box = prediction.latent, latent_box(box, prediction.warp)
    # With the rows last, they vectorise.
    mean, scale = latent.mean.T[box.outputs], scale_of(latent).T[box.outputs]
    low, high = box.low[:, None].astype(mean.dtype), box.high[:, None].astype(mean.dtype)

    def scores(gap: Array) -> Array:
        finite = jnp.isfinite(gap)
        ratio = jnp.where(finite, gap, 0) / scale
        return jnp.clip(jnp.where(finite, ratio, jnp.sign(gap) * FAR), -FAR, FAR)

    below, above = scores(low - mean), scores(mean - high)
    edge, sign = jnp.maximum(below, above), jnp.where(above > below, -1, 1).astype(mean.dtype)
    if not box.two_sided:
        return edge.T, None, sign.T
    width = scores(high - low)
    return edge.T, jnp.where(width < FAR, width, 3 * FAR).T, sign.T


def checked_bounds(
    name: Hashable, pair: tuple[ArrayLike | None, ArrayLike | None]
) -> tuple[Array, Array]:
    problem = f"The goal for {name!r} must be (low, high), each a number or None; got {pair!r}."
    try:
        first, second = pair
        low = as_floats(-np.inf if first is None else _in_seconds(first))
        high = as_floats(np.inf if second is None else _in_seconds(second))
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if isinstance(pair, str) or low.ndim or high.ndim:
        raise ValueError(problem)
    if not is_traced((low, high)):
        if not (float(low) < math.inf and float(high) > -math.inf):
            raise ValueError(problem)
        if low > high:
            raise ValueError(f"The goal for {name!r} has low > high ({low} > {high}).")
    return low, high


def _in_seconds(end: object) -> object:
    """A time or duration as a column of them is read. NumPy would count it in its own unit."""
    if isinstance(end, datetime.datetime) and end.tzinfo is not None:
        return end.timestamp()
    if isinstance(end, datetime.date | np.datetime64):
        end = np.datetime64(end) - np.datetime64(0, "s")
    if isinstance(end, datetime.timedelta | np.timedelta64):
        return np.timedelta64(end) / np.timedelta64(1, "s")
    return end
