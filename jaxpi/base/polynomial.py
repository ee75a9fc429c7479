"""Horner's rule, unrolled so that XLA fuses it with the steps around it."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The constant term is first."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
