"""Bisection of many brackets at once, in a fixed number of steps."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax


def bisect(too_small: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """The upper end of each bracket, once it has been halved so many times."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        short = too_small(middle)
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    return lax.fori_loop(0, steps, halve, (low, high))[1]
