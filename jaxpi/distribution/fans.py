"""The chance of leaving a box, along a fan of directions.

A draw is a direction times a radius. That chance is the average, over directions, of the chance
that the radius passes the wall. A wall's *nearness* is one over the radius that meets it. The
average is far coarser than float32, so it is taken in that.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jaxtyping import Array, Bool, Float
from scipy import stats

from jaxpi.base.quasi_random import points_on_sphere, stratified
from jaxpi.distribution import standard
from jaxpi.distribution.covariance import Matrix
from jaxpi.distribution.elimination import eliminate
from jaxpi.distribution.standard import DegreesOfFreedom

_DIRECTIONS, _AIMED = 512, 384
_MOST_OUTPUTS_UNAIMED = 8
# Knots are the float32 numbers that end in so many zero bits, so a number's own bits find its knot.
_LOW_BITS = 17
_LEAST_BITS, _MOST_BITS = (int(np.float32(end).view(np.int32)) for end in (2**-13, 2**7))
_KNOTS = np.arange(_LEAST_BITS, _MOST_BITS + 1, 1 << _LOW_BITS, dtype=np.int32).view(np.float32)

Nearness = Float[Array, "rows directions"]


class _Beyond(NamedTuple):
    """The chance that the radius passes a wall: from each knot on, a line in its nearness."""

    intercept: Float[Array, " knots"]
    slope: Float[Array, " knots"]

    def at(self, nearness: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        nearness = jnp.clip(nearness, _KNOTS[0], _KNOTS[-2])
        knot = (lax.bitcast_convert_type(nearness, jnp.uint32) - _LEAST_BITS) >> _LOW_BITS
        return self.intercept[knot] + self.slope[knot] * nearness


class Fan(NamedTuple):
    """For each row, draws whose distance from the middle is 1."""

    directions: Float[Array, "rows outputs directions"]
    weights: Float[Array, "rows directions"] | float
    beyond: _Beyond

    def unit_walls(self, measured: Bool[Array, "rows outputs"]) -> Nearness:
        """Of a box of half-width 1 in the `measured` outputs."""
        return jnp.where(measured[:, :, None], jnp.abs(self.directions), 0).max(axis=1)

    def walls(
        self, down: Float[Array, "rows outputs"], up: Float[Array, "rows outputs"]
    ) -> Nearness:
        """Of a box that reaches one over these from the middle."""
        sides = (self.directions * _single(side)[:, :, None] for side in (-down, up))
        return jnp.maximum(*sides).max(axis=1)

    def outside(
        self, walls: Nearness, size: Float[Array, " rows"] | None = None
    ) -> Float[Array, " rows"]:
        """The chance of passing the walls, once each row's are moved `size` times as far."""
        walls = walls if size is None else walls * _single(1 / size)[:, None]
        return jnp.mean(self.weights * self.beyond.at(walls), axis=1)


def fans_for(
    outputs: int, df: DegreesOfFreedom, level: Float[Array, ""]
) -> Callable[[Matrix], Fan]:
    """Fans that suit boxes of about this level."""
    beyond = _beyond(outputs, df, level.dtype)
    if outputs > _MOST_OUTPUTS_UNAIMED:
        return _aimed_fans(outputs, df, lax.stop_gradient(level), beyond)
    even = jnp.asarray(points_on_sphere(_DIRECTIONS, outputs), jnp.float32)

    def fan(corr: Matrix) -> Fan:
        factor = _single(eliminate(corr).factor)
        return Fan(jnp.einsum("rij,dj->rid", factor, even, precision="highest"), 1.0, beyond)

    return fan


def _aimed_fans(
    outputs: int, df: DegreesOfFreedom, level: Float[Array, ""], beyond: _Beyond
) -> Callable[[Matrix], Fan]:
    """In many dimensions, few even directions pass near a wall, and the box would be too narrow.

    So most are those of normal draws that lie beyond one wall, each wall in turn. The weights undo
    that choice. The rest stay as drawn, which keeps every weight below 4.
    """
    alone, bonferroni = _normal_walls(1 - (1 - level) / jnp.array([1, outputs], level.dtype), df)
    # Points in the middles of their cells would stop short of what the largest output reaches.
    uniform = np.vstack([stratified(n, outputs + 1) for n in (_AIMED, _DIRECTIONS - _AIMED)])
    depth = jnp.asarray(uniform[None, :, 0], jnp.float32)
    drawn = jnp.asarray(stats.norm.ppf(uniform[None, :, 1:]), jnp.float32)
    target, aimed = np.arange(_DIRECTIONS) % outputs, np.arange(_DIRECTIONS)[None] < _AIMED
    turns = np.bincount(target[:_AIMED], minlength=outputs).astype(np.float32)[None, :, None]
    normal = _beyond(outputs, None, level.dtype)

    def fan(corr: Matrix) -> Fan:
        wall = lax.stop_gradient(alone + (bonferroni - alone) * _separateness(corr))[:, None]
        factor, tail = _single(eliminate(corr).factor), special.ndtr(-wall)
        along = jnp.sum(factor[:, target] * drawn, axis=2)
        step = jnp.where(aimed, -jnp.sign(along) * special.ndtri(depth * tail) - along, 0)
        white = drawn + step[:, :, None] * factor[:, target]
        white /= jnp.linalg.norm(white, axis=2, keepdims=True)
        directions = jnp.einsum("rij,rdj->rid", factor, white, precision="highest")
        favoured = jnp.sum(turns * normal.at(jnp.abs(directions) / wall[:, None]), axis=1)
        weights = _DIRECTIONS / (_DIRECTIONS - _AIMED + favoured / (2 * tail))
        # Their mean is 1 but for chance. Setting that right helps only where most draws leave.
        weights /= weights.mean(axis=1, keepdims=True) ** _single(1 - level)
        return Fan(directions, weights, beyond)

    return fan


def _normal_walls(levels: Array, df: DegreesOfFreedom) -> Array:
    """A t passes an interval's end partly by its random scale, so its normal part goes less far."""
    wall = standard.radius(levels, 1, df)
    return _single(wall if df is None else wall * jnp.sqrt(df / (df + wall**2)))


def _separateness(corr: Matrix) -> Float[Array, " rows"]:
    """From 0 for outputs that always leave a box together, to 1 for those that leave it alone."""
    # The eighth power is about the chance that one is past its wall when the other is.
    as_many_as = jnp.sum(1 / jnp.sum(_single(corr) ** 8, axis=2), axis=1)
    return jnp.log(as_many_as) / math.log(corr.shape[1])


def _beyond(outputs: int, df: DegreesOfFreedom, dtype: np.dtype) -> _Beyond:
    knots = jnp.asarray(_KNOTS, dtype)
    chance = standard.outside(knots**-2, outputs, df)
    slope = jnp.diff(chance) / jnp.diff(knots)
    return _Beyond(_single(chance[:-1] - slope * knots[:-1]), _single(slope))


def _single(values: Array) -> Array:
    return values.astype(jnp.float32)
