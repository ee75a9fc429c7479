"""The box, of equally likely intervals, that holds all the outputs together.

A draw is a direction times a radius. The box's chance is the average, over directions, of the
chance that the radius falls short of its wall.
"""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpi.base.bisection import bisect
from jaxpi.base.quasi_random import points_on_sphere
from jaxpi.base.tiling import map_tiles
from jaxpi.distribution import densities, standard
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.elimination import eliminate
from jaxpi.distribution.ends import Radii, Sides, radii_at, reach
from jaxpi.distribution.order_statistics import count_known, order_statistic
from jaxpi.distribution.standard import DegreesOfFreedom
from jaxpi.distribution.tails import Tails

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

_DIRECTIONS = 512
_BISECTIONS = 10
_LEVEL_KNOTS = 17
_ROWS_IN_A_TILE = 64
_LOG_RADII = np.linspace(-5, 9, 1024)


def joint_interval(prediction: "Prediction", level: Float[Array, ""]) -> tuple[Array, Array]:
    outputs, df, tails = prediction.mean.shape[1], prediction.df, prediction.tails
    if outputs == 1:
        return densities.interval(prediction, level)
    beyond = _chance_beyond(outputs, df, level.dtype)
    miss = _ranked_miss(tails, beyond, level) if tails is not None and tails.ranked else 1 - level
    # The box is no narrower than one output's interval, and no wider than Bonferroni's.
    ends = standard.radius(1 - jnp.stack([miss, miss / outputs]), 1, df)

    def half_widths(corr: Array) -> Array:
        walls = _log_walls(corr, jnp.ones(corr.shape[:2], bool))
        low, high = (jnp.full(len(corr), jnp.log(end), corr.dtype) for end in ends)
        found = bisect(
            lambda h: _outside(beyond, walls + h[:, None]) > miss, low, high, _BISECTIONS
        )
        return jnp.exp(found)

    half = map_tiles(half_widths, prediction.corr, _ROWS_IN_A_TILE)[:, None] * scale_of(prediction)
    low, high = densities.interval(prediction, level)
    lowest, highest = densities.interval(prediction, 1 - (1 - level) / outputs)
    return jnp.clip(prediction.mean - half, lowest, low), jnp.clip(
        prediction.mean + half, high, highest
    )


def reach_within_bounds(latent: "Prediction", room: Sides, level: Float[Array, ""]) -> Sides:
    """The box of the outputs' own intervals, at the least common level that is enough.

    Those intervals are one-sided near a bound, so its walls differ on the two sides.
    """
    outputs, dtype = latent.mean.shape[1], latent.mean.dtype
    beyond = _chance_beyond(outputs, latent.df, dtype)
    knots = jnp.linspace(0, 1, _LEVEL_KNOTS, dtype=dtype)
    table = radii_at(1 - (1 - level) / outputs**knots, latent.df)

    def sides(tile: tuple[Array, Sides]) -> Sides:
        corr, room = tile
        directions = _directions(corr)

        def reach_at(place: Float[Array, " rows"]) -> Sides:
            """At 0 the intervals have the box's level, and at 1 Bonferroni's."""
            return reach(Radii._make(jnp.interp(place, knots, r)[:, None] for r in table), room)

        def too_small(place: Array) -> Array:
            below, above = reach_at(place)
            # What lies beyond a bound is on it, so an end that is on one holds all of that.
            down = jnp.where(below >= room.below, 0, 1 / jnp.maximum(below, -room.above))
            up = jnp.where(above >= room.above, 0, 1 / jnp.maximum(above, -room.below))
            nearness = jnp.maximum(-directions * down[:, :, None], directions * up[:, :, None])
            walls = -jnp.log(jnp.maximum(nearness.max(axis=1), 1e-9))
            return _outside(beyond, walls) > 1 - level

        start = jnp.zeros(len(corr), dtype)
        return reach_at(bisect(too_small, start, start + 1, _BISECTIONS))

    return map_tiles(sides, (latent.corr, room), _ROWS_IN_A_TILE)


def _ranked_miss(tails: Tails, beyond: Array, level: Array) -> Array:
    """The chance to leave outside, so that the boxes hold `level` of the out-of-bag rows."""

    def chances(rows: tuple[Array, Array]) -> Array:
        residual, corr = rows
        measured = ~jnp.isnan(residual)
        farthest = jnp.max(jnp.where(measured, jnp.abs(residual), 0), axis=1, initial=1e-9)
        chance = _outside(beyond, _log_walls(corr, measured) + jnp.log(farthest)[:, None])
        return jnp.where(measured.any(axis=1), chance, jnp.nan)

    found = map_tiles(chances, (tails.residual, tails.corr), _ROWS_IN_A_TILE)
    count = count_known(found)
    position = (count + 1) * (1 - level)
    ranked = order_statistic(found, position - 1)
    # Past the rarest row, go on in proportion, but never claim more than the t itself does.
    ranked = jnp.where(position < 1, jnp.minimum(ranked * position, 1 - level), ranked)
    return jnp.where(count > 0, jnp.clip(ranked, 1e-7, 0.999), 1 - level)


def _log_walls(
    corr: Array, measured: Bool[Array, "rows outputs"]
) -> Float[Array, "rows directions"]:
    """The log radius at which each direction leaves a box of half-width 1."""
    sizes = jnp.where(measured[:, :, None], jnp.abs(_directions(corr)), 1e-9)
    return -jnp.log(sizes.max(axis=1))


def _directions(corr: Array) -> Float[Array, "rows outputs directions"]:
    """Evenly spread draws whose distance from the middle is 1."""
    even = jnp.asarray(points_on_sphere(_DIRECTIONS, corr.shape[1]), corr.dtype)
    return jnp.einsum("rij,dj->rid", eliminate(corr).factor, even, precision="highest")


def _chance_beyond(outputs: int, df: DegreesOfFreedom, dtype: np.dtype) -> Array:
    return standard.outside(jnp.asarray(np.exp(2 * _LOG_RADII), dtype), outputs, df)


def _outside(beyond: Array, log_walls: Float[Array, "rows directions"]) -> Float[Array, " rows"]:
    place = (log_walls - _LOG_RADII[0].item()) / np.diff(_LOG_RADII)[0].item()
    place = jnp.clip(place, 0, len(_LOG_RADII) - 1.001)
    below = place.astype(jnp.int32)
    return jnp.mean(beyond[below] + (place - below) * (beyond[below + 1] - beyond[below]), axis=1)
