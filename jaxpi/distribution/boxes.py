"""The box, of equally likely intervals, that holds all the outputs together."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpi.base.bisection import bisect
from jaxpi.base.tiling import map_tiles
from jaxpi.distribution import densities, standard
from jaxpi.distribution.covariance import Matrix
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.ends import Radii, Sides, radii_at, reach
from jaxpi.distribution.fans import Fan, fans_for
from jaxpi.distribution.order_statistics import count_known, order_statistic
from jaxpi.distribution.tails import Tails

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

_BISECTIONS = 10
_LEVEL_KNOTS = 17
_ROWS_IN_A_TILE = 64


def joint_interval(prediction: "Prediction", level: Float[Array, ""]) -> tuple[Array, Array]:
    outputs, df, tails = prediction.mean.shape[1], prediction.df, prediction.tails
    if outputs == 1:
        return densities.interval(prediction, level)
    fan_of = fans_for(outputs, df, level)
    miss = _ranked_miss(tails, fan_of, level) if tails is not None and tails.ranked else 1 - level
    # The box is no narrower than one output's interval, and no wider than Bonferroni's.
    ends = standard.radius(1 - jnp.stack([miss, miss / outputs]), 1, df)

    def half_widths(corr: Array) -> Array:
        fan = fan_of(corr)
        walls = fan.unit_walls(jnp.ones(corr.shape[:2], bool))
        low, high = (jnp.full(len(corr), jnp.log(end), corr.dtype) for end in ends)
        found = bisect(lambda h: fan.outside(walls, jnp.exp(h)) > miss, low, high, _BISECTIONS)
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
    fan_of = fans_for(outputs, latent.df, level)
    knots = jnp.linspace(0, 1, _LEVEL_KNOTS, dtype=dtype)
    table = radii_at(1 - (1 - level) / outputs**knots, latent.df)

    def sides(tile: tuple[Array, Sides]) -> Sides:
        corr, room = tile
        fan = fan_of(corr)

        def reach_at(place: Float[Array, " rows"]) -> Sides:
            """At 0 the intervals have the box's level, and at 1 Bonferroni's."""
            return reach(Radii._make(jnp.interp(place, knots, r)[:, None] for r in table), room)

        def too_small(place: Array) -> Array:
            below, above = reach_at(place)
            # What lies beyond a bound is on it, so an end that is on one holds all of that.
            down = jnp.where(below >= room.below, 0, 1 / jnp.maximum(below, -room.above))
            up = jnp.where(above >= room.above, 0, 1 / jnp.maximum(above, -room.below))
            return fan.outside(fan.walls(down, up)) > 1 - level

        start = jnp.zeros(len(corr), dtype)
        return reach_at(bisect(too_small, start, start + 1, _BISECTIONS))

    return map_tiles(sides, (latent.corr, room), _ROWS_IN_A_TILE)


def _ranked_miss(tails: Tails, fan_of: Callable[[Matrix], Fan], level: Array) -> Array:
    """The chance to leave outside, so that the boxes hold `level` of the out-of-bag rows."""

    def chances(rows: tuple[Array, Array]) -> Array:
        residual, corr = rows
        fan, measured = fan_of(corr), ~jnp.isnan(residual)
        farthest = jnp.max(jnp.where(measured, jnp.abs(residual), 0), axis=1, initial=1e-9)
        chance = fan.outside(fan.unit_walls(measured), farthest).astype(level.dtype)
        return jnp.where(measured.any(axis=1), chance, jnp.nan)

    found = map_tiles(chances, (tails.residual, tails.corr), _ROWS_IN_A_TILE)
    count = count_known(found)
    position = (count + 1) * (1 - level)
    ranked = order_statistic(found, position - 1)
    # Past the rarest row, go on in proportion, but never claim more than the t itself does.
    ranked = jnp.where(position < 1, jnp.minimum(ranked * position, 1 - level), ranked)
    return jnp.where(count > 0, jnp.clip(ranked, 1e-7, 0.999), 1 - level)
