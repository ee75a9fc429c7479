"""Recalibration factors for one output, from its out-of-bag residuals and spreads.

NaN residuals (blanks, padding, rows never out of bag) are left out.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpi.distribution import standard
from jaxpi.distribution.covariance import SMALLEST_STD
from jaxpi.distribution.order_statistics import quantile

Column = Float[Array, " rows"]
Scalar = Float[Array, ""]


def standard_residuals(residual: Array, spread: Array) -> Array:
    """Residuals over spreads.

    Where the members agree, a miss is infinite, and a hit is NaN: any factor would cover it.
    """
    agreed = jnp.where(jnp.abs(residual) > SMALLEST_STD, residual * jnp.inf, jnp.nan)
    return jnp.where(spread > SMALLEST_STD, residual / jnp.maximum(spread, SMALLEST_STD), agreed)


def quantile_factor(residual: Column, spread: Column, level: Scalar) -> Scalar:
    """The paper's Algorithm 1: the `level` quantile of |r| / s, over that of a normal."""
    size = jnp.abs(standard_residuals(residual, spread))
    cut = quantile(size, level)
    # No factor covers a miss with no spread. If the quantile is among those, use the other rows.
    cut = jnp.where(jnp.isfinite(cut), cut, quantile(_finite(size), level))
    return _or_one(cut / standard.radius(level, 1, None))


def likelihood_factor(residual: Column, spread: Column, level: Scalar) -> Scalar:
    """The factor of greatest normal likelihood: the root mean square of r / s."""
    return _or_one(jnp.sqrt(jnp.nanmean(_finite(standard_residuals(residual, spread)) ** 2)))


def constant_std(residual: Column, spread: Column, level: Scalar) -> Scalar:
    """The standard deviation whose `level` interval is that quantile of |r| (Zhang et al. 2020)."""
    std = quantile(jnp.abs(residual), level) / standard.radius(level, 1, None)
    return jnp.maximum(std, SMALLEST_STD)


def no_factor(residual: Column, spread: Column, level: Scalar) -> Scalar:
    return jnp.ones((), residual.dtype)


FACTORS = {
    "quantile": quantile_factor,
    "likelihood": likelihood_factor,
    "constant": constant_std,
    "none": no_factor,
}


def _finite(values: Column) -> Column:
    return jnp.where(jnp.isfinite(values), values, jnp.nan)


def _or_one(factor: Scalar) -> Scalar:
    return jnp.where(jnp.isfinite(factor) & (factor > SMALLEST_STD), factor, 1)
