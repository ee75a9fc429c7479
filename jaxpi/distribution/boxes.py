"""The box, of equally likely sides, that holds all the outputs together.

A draw is a direction times a radius. The box's chance is the average, over directions, of the
chance that the radius falls short of its wall.
"""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxpi.base.quasi_random import points_on_sphere
from jaxpi.base.tiling import map_tiles
from jaxpi.distribution import densities, standard
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.elimination import eliminate
from jaxpi.distribution.order_statistics import count_known, order_statistic
from jaxpi.distribution.tails import Tails

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

_DIRECTIONS = 512
_BISECTIONS = 14
_ROWS_IN_A_TILE = 64
_LOG_RADII = np.linspace(-5, 9, 1024)


def joint_interval(prediction: "Prediction", level: Float[Array, ""]) -> tuple[Array, Array]:
    outputs, df, tails = prediction.mean.shape[1], prediction.df, prediction.tails
    if outputs == 1:
        return densities.interval(prediction, level)
    radii = jnp.asarray(np.exp(2 * _LOG_RADII), level.dtype)
    beyond = standard.outside(radii, outputs, df)
    miss = _ranked_miss(tails, beyond, level) if tails is not None and tails.ranked else 1 - level
    # The box is no narrower than one output's interval, and no wider than Bonferroni's.
    ends = standard.radius(1 - jnp.stack([miss, miss / outputs]), 1, df)

    def half_widths(corr: Array) -> Array:
        walls = _log_walls(corr, jnp.ones(corr.shape[:2], bool))

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            too_small = _outside(beyond, walls, middle) > miss
            return jnp.where(too_small, middle, low), jnp.where(too_small, high, middle)

        start = tuple(jnp.full(len(corr), jnp.log(end), corr.dtype) for end in ends)
        return jnp.exp(lax.fori_loop(0, _BISECTIONS, halve, start)[1])

    half = map_tiles(half_widths, prediction.corr, _ROWS_IN_A_TILE)[:, None] * scale_of(prediction)
    low, high = densities.interval(prediction, level)
    lowest, highest = densities.interval(prediction, 1 - (1 - level) / outputs)
    return jnp.clip(prediction.mean - half, lowest, low), jnp.clip(
        prediction.mean + half, high, highest
    )


def _ranked_miss(tails: Tails, beyond: Array, level: Array) -> Array:
    """The chance to leave outside, so that the boxes hold `level` of the out-of-bag rows."""

    def chances(rows: tuple[Array, Array]) -> Array:
        residual, corr = rows
        measured = ~jnp.isnan(residual)
        reach = jnp.max(jnp.where(measured, jnp.abs(residual), 1e-9), axis=1)
        chance = _outside(beyond, _log_walls(corr, measured), jnp.log(jnp.maximum(reach, 1e-9)))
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
    directions = jnp.asarray(points_on_sphere(_DIRECTIONS, corr.shape[1]), corr.dtype)
    reach = jnp.einsum("rij,dj->rdi", eliminate(corr).factor, directions, precision="highest")
    return -jnp.log(jnp.max(jnp.where(measured[:, None], jnp.abs(reach), 1e-9), axis=2))


def _outside(beyond: Array, walls: Array, log_half_width: Array) -> Float[Array, " rows"]:
    place = (walls + log_half_width[:, None] - _LOG_RADII[0].item()) / np.diff(_LOG_RADII)[0].item()
    place = jnp.clip(place, 0, len(_LOG_RADII) - 1.001)
    below = place.astype(jnp.int32)
    return jnp.mean(beyond[below] + (place - below) * (beyond[below + 1] - beyond[below]), axis=1)
