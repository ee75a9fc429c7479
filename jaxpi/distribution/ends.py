"""Where an interval ends, when its output has bounds. Distances are from the middle, in scales.

An end that reaches a bound leaves no tail outside, so the other end leaves both. That end moves
from the two-sided quantile to the one-sided one as the middle nears the bound. Both ends are
continuous, and a higher level's interval holds a lower one's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxpi.distribution import standard
from jaxpi.distribution.standard import DegreesOfFreedom

# An interval's probability jumps as one end reaches a bound. So that it straddles the level, the
# other end has by then left this many tails outside: halfway from one to two.
_LEAD = 1.5
# An infinity would make the gradient NaN.
_FARTHEST = 1e9


class Sides(NamedTuple):
    """A distance on each side of the middle."""

    below: Array
    above: Array


class Radii(NamedTuple):
    """A level's two quantiles, and how far one end has come in as the other reaches a bound."""

    two_sided: Array
    one_sided: Array
    lead: Array


def radii_at(level: Array, df: DegreesOfFreedom) -> Radii:
    levels = jnp.stack([jnp.maximum(1 - (1 - level) * tails, 0) for tails in (1, _LEAD, 2)])
    both, halfway, one_sided = standard.radius(levels, 1, df)
    lead = jnp.where(levels[1] > 0, halfway / jnp.where(levels[1] > 0, both, 1), 0)
    return Radii(both, one_sided, lead)


def room_within(low: Array, high: Array, middle: Array, scale: Array) -> Sides:
    """How far off the latent bounds are. It is negative where the middle is beyond one."""

    def room(bound: Array, side: int) -> Array:
        finite = jnp.where(jnp.isinf(bound), middle, bound)
        return jnp.where(jnp.isinf(bound), jnp.inf, side * (finite - middle) / scale)

    return Sides(room(low, -1), room(high, 1))


def reach(radii: Radii, room: Sides) -> Sides:
    """How far the interval goes, before it is clipped to the bounds."""
    nearer = jnp.minimum(jnp.minimum(*room), _FARTHEST)
    far = jnp.minimum(radii.two_sided, jnp.maximum(radii.lead * nearer, radii.one_sided))
    return Sides(
        jnp.where(room.above < room.below, far, radii.two_sided),
        jnp.where(room.below < room.above, far, radii.two_sided),
    )


def radius_to_hold(residual: Array, radii: Radii, room: Sides) -> Array:
    """The inverse of `reach`: the least two-sided radius whose interval holds the residual.

    The one-sided radius grows in proportion, as it does when the scale is stretched.
    """
    size, down = jnp.abs(residual), residual < 0
    ahead, behind = jnp.where(down, *room), jnp.where(down, *room[::-1])
    drawn_in = (behind < ahead) & (size > radii.lead * behind)
    size = jnp.minimum(size, jnp.maximum(ahead, 0))
    return jnp.where(drawn_in, size * radii.two_sided / radii.one_sided, size)
