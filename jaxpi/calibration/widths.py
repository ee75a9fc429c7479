"""Resize the narrowest, usual and widest regions, so that each kind holds its share of the rows.

A likelihood fits each output's variance on the latent scale, and its outliers weigh most. Users
judge a region by its size in their own units, all outputs together, and by how often it holds.
So this is a quantile regression of the held-out distances on that size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from jaxpi.base.descent import Schedule, descend
from jaxpi.distribution.elimination import measured_distance
from jaxpi.distribution.order_statistics import count_known
from jaxpi.distribution.tails import Tails

_LEVEL, _USUAL_DF = 0.683, 6.0
# The narrowest and widest knots, in deviations of the log widths: the middles of the end quarters.
_KNOT = 1.3
# Widths that differ by less than this differ by chance.
_LEAST_DEVIATION = 0.1
_FARTHEST_MEAN = 2.0
_PRIOR_STD = 0.3
# The loss's corner is rounded over this much of a log distance.
_ROUNDING = 0.1
_SCHEDULE = Schedule(steps=24, rate=0.3, bound=3.0)


class Widths(NamedTuple):
    """What a row's scales are multiplied by, given its log width.

    Attributes:
        tilt: How fast the logarithm of each output's warp slope grows with its standardised mean.
        centre, reach: The knots are at log widths of `centre` - `reach`, `centre` and + `reach`.
        logs: The log multiplier at each knot. It is linear between them, and level beyond.
    """

    tilt: Float[Array, " outputs"]
    centre: Float[Array, ""]
    reach: Float[Array, ""]
    logs: Float[Array, " 3"]

    def multiplier(
        self, mean: Float[Array, "rows outputs"], scale: Float[Array, "rows outputs"]
    ) -> Float[Array, "rows 1"]:
        own = jax.tree.map(lambda array: array.astype(scale.dtype), self)
        place = (_log_width(own.tilt, mean, scale) - own.centre) / own.reach
        return jnp.exp(_between_knots(own.logs, place))[:, None]


def fit_widths(
    tails: Tails,
    tilt: Float[Array, " outputs"],
    mean: Float[Array, "rows outputs"],
    scale: Float[Array, "rows outputs"],
) -> Widths:
    """The multipliers' geometric mean over the held-out rows is 1.

    A value on a bound counts at its own distance, though a region that reaches the bound holds it.
    Otherwise an output that is mostly 0 would shrink its regions to nothing.
    """
    squared, _, measured = measured_distance(tails.corr, tails.residual)
    known = measured > 0
    width = jnp.where(known, _log_width(tilt, mean, scale), jnp.nan)
    rows = jnp.maximum(count_known(width), 1)
    centre = jnp.nansum(width) / rows
    reach = _KNOT * jnp.sqrt(jnp.nansum((width - centre) ** 2) / rows + _LEAST_DEVIATION**2)
    place = jnp.where(known, (width - centre) / reach, 0)

    radius, density = (
        jnp.asarray(table, scale.dtype)[jnp.maximum(measured, 1).astype(jnp.int32) - 1]
        for table in _quantiles(scale.shape[1])
    )
    excess = jnp.log(jnp.sqrt(jnp.where(known, squared, 1)) / radius + 1e-3)
    # With this weight, the loss curves as a log likelihood of the quantile would.
    weight = jnp.where(known, density / (_LEVEL * (1 - _LEVEL)), 0)

    def centred(scores: Float[Array, " 4"]) -> Float[Array, " 3"]:
        logs = _PRIOR_STD * scores[:3]
        return logs - jnp.sum(known * _between_knots(logs, place)) / rows

    def loss(scores: Array) -> Array:
        """The last score sizes all the regions at once. It is not kept."""
        miss = excess - _between_knots(centred(scores), place) - _PRIOR_STD * scores[3]
        pinball = _LEVEL * miss + _ROUNDING * jax.nn.softplus(-miss / _ROUNDING)
        return jnp.sum(weight * pinball) + jnp.sum(scores[:3] ** 2) / 2

    best = descend(jax.grad(loss), jnp.zeros(4, scale.dtype), _SCHEDULE)
    return Widths(tilt, centre, reach, centred(best))


def _log_width(tilt: Array, mean: Array, scale: Array) -> Float[Array, " rows"]:
    level = jnp.clip(jnp.nan_to_num(mean), -_FARTHEST_MEAN, _FARTHEST_MEAN)
    # On a CPU, a product is several times as fast as a mean.
    share = jnp.full(len(tilt), 1 / len(tilt), scale.dtype)
    return jnp.matmul(jnp.log(scale) + tilt[None] * level, share, precision="highest")


def _between_knots(logs: Array, place: Array) -> Array:
    end = jnp.where(place < 0, logs[0], logs[2])
    return logs[1] + (end - logs[1]) * jnp.minimum(jnp.abs(place), 1)


def _quantiles(outputs: int) -> tuple[np.ndarray, np.ndarray]:
    """For each number of measured outputs: the usual radius, and the density of its logarithm."""
    count = np.arange(1, outputs + 1)
    ratio = stats.f.ppf(_LEVEL, count, _USUAL_DF)
    return np.sqrt(count * ratio), 2 * ratio * stats.f.pdf(ratio, count, _USUAL_DF)
