"""Draw a mean towards a bound on which measurements lie.

The members learn from values that the bound has cut off, so they never predict far beyond it. Left
there, no row could have much more than an even chance of being exactly on the bound.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

# In standardised units. It stands for a bound that no measurement is on.
NO_EDGE = 1e6


class Edges(NamedTuple):
    """For each output: the standardised bounds, and the shift at a bound, in deviations."""

    low: Float[Array, " outputs"]
    high: Float[Array, " outputs"]
    pull: Float[Array, " outputs"]


def pulled(
    edges: Edges, mean: Float[Array, "rows outputs"], std: Float[Array, "rows outputs"]
) -> Float[Array, "rows outputs"]:
    """The whole pull acts at a bound or beyond it, and half of it one deviation inside."""

    def nearness(room: Array) -> Array:
        return 1 / (1 + jnp.clip(room / std, 0, NO_EDGE) ** 2)

    towards_high = nearness(edges.high[None] - mean) - nearness(mean - edges.low[None])
    return mean + edges.pull[None] * std * towards_high
