"""Split a covariance matrix into parts that are safe to divide by and to factorise."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpi.distribution.elimination import diagonal, identity_like, outer

SMALLEST_STD = 1e-6
"""In standardised units. Leaves are float32, so a smaller spread is rounding."""


# Enough to keep a float32 correlation matrix of any rank positive definite.
_SHRINK = 5e-6


Matrix = Float[Array, "*rows outputs outputs"]


class StdAndCorr(NamedTuple):
    std: Float[Array, "*rows outputs"]
    corr: Matrix


def split_covariance(
    cov: Matrix, shrink: float = _SHRINK, floor: float = SMALLEST_STD
) -> StdAndCorr:
    """Positive standard deviations and a positive definite correlation matrix."""
    std = jnp.sqrt(jnp.maximum(diagonal(cov), floor**2))
    corr = jnp.clip(cov / outer(std), -1, 1) * (1 - shrink)
    return StdAndCorr(std, jnp.where(identity_like(cov) > 0, 1, corr))
