"""Tail masses and partial means in logs, and a normal tail cheap enough for an inner loop."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array

from jaxpi.base.polynomial import polynomial
from jaxpi.distribution import standard

_NARROW = 1e-2
_DEGREE = 9
_FRACTION_TERMS = 24


def fast_log_tail(z: Array) -> Array:
    """log P(Z > z) for a normal, to float32 accuracy, in operations that vectorise."""
    scaled, exponent = _smaller_tail(z)
    return jnp.where(z < 0, jnp.log1p(-scaled * jnp.exp(exponent)), jnp.log(scaled) + exponent)


def fast_hazard(z: Array) -> Array:
    """A normal's density over its tail, which is also its mean beyond z."""
    scaled, exponent = _smaller_tail(z)
    fall = jnp.exp(exponent)
    return jnp.where(z < 0, fall / (1 - scaled * fall), 1 / scaled) / math.sqrt(2 * math.pi)


def fast_tail_inverse(log_tail: Array) -> Array:
    """The z with log P(Z > z) = `log_tail`, to about 1e-5."""
    log_tail = jnp.minimum(log_tail, -1e-7)
    upper = log_tail < -math.log(2)
    log_smaller = jnp.where(upper, log_tail, jnp.log(-jnp.expm1(log_tail)))
    root = jnp.sqrt(-2 * log_smaller)
    t = 1 / jnp.sqrt(root)
    size = root - t * polynomial(_inverse_coefficients(), 2 * t - 1)
    return jnp.where(upper, size, -size)


def log_mass(
    edge: Array,
    width: Array | None,
    log_tail: Callable[[Array], Array],
    df: standard.DegreesOfFreedom = None,
) -> Array:
    """log P(edge < Z < edge + width), for an interval whose middle is not below zero."""
    beyond_edge = log_tail(edge)
    if width is None:
        return beyond_edge
    # Where the density hardly changes across the interval the two tails cancel.
    reach = jnp.maximum(jnp.abs(edge), 1)
    steepness = reach if df is None else jnp.maximum((df + 1) * reach / (df + reach**2), 1 / reach)
    narrow = width * steepness < _NARROW
    midpoint = jnp.log(width) + standard.log_density((edge + width / 2) ** 2, 1, df)
    drop = log_tail(edge + width) - beyond_edge
    if df is None:
        # A normal's tail falls at least this fast, which rounding can hide far out.
        drop = jnp.minimum(drop, -width * (edge + width / 2))
    wide = beyond_edge + _log1mexp(jnp.where(narrow, -1, jnp.minimum(drop, -1e-3)))
    return jnp.where(narrow, midpoint, wide)


def log_excess(z: Array, df: standard.DegreesOfFreedom) -> Array:
    """log E[max(Z - z, 0)]."""
    size = jnp.where(z < 0, -z, z)
    log_density = standard.log_density(size * size, 1, df)
    if df is None:
        # Far out, Laplace's continued fraction for the Mills ratio avoids a cancellation.
        far, near = jnp.maximum(size, 3), jnp.minimum(size, 3)
        fraction = jnp.zeros_like(far)
        for term in range(_FRACTION_TERMS, 0, -1):
            fraction = term / (far + fraction)
        mills = jnp.exp(standard.log_tail(near, None) - standard.log_density(near * near, 1, None))
        ratio = jnp.where(size > 3, fraction / (far + fraction), 1 - near * mills)
    else:
        mills = jnp.exp(standard.log_tail(size, df) - log_density)
        ratio = (df + size * size) / (df - 1) - size * mills
    log_far_side = log_density + jnp.log(ratio)
    return jnp.where(
        z < 0, jnp.log(size + jnp.exp(jnp.where(z < 0, log_far_side, 0))), log_far_side
    )


def _smaller_tail(z: Array) -> tuple[Array, Array]:
    """P(Z > |z|) is the first times e to the second."""
    size = jnp.where(z < 0, -z, z)
    t = 1 / (1 + size / 3)
    return t * polynomial(_tail_coefficients(), 2 * t - 1), -size * size / 2


def _log1mexp(x: Array) -> Array:
    close = x > -math.log(2)
    return jnp.where(close, jnp.log(-jnp.expm1(x)), jnp.log1p(-jnp.exp(jnp.minimum(x, -0.5))))


def _fit(function: Callable[[np.ndarray], np.ndarray], top: float) -> tuple[float, ...]:
    """Chebyshev interpolation on (0, top), as coefficients of powers of 2t - 1."""
    series = np.polynomial.Chebyshev.interpolate(function, _DEGREE, domain=(0, top))
    powers = series.convert(domain=(0, 1), kind=np.polynomial.Polynomial)
    return tuple(np.asarray(powers.coef, float).tolist())


@functools.cache
def _tail_coefficients() -> tuple[float, ...]:
    return _fit(lambda t: scipy.special.erfcx(3 * (1 / t - 1) / math.sqrt(2)) / (2 * t), 1.0)


@functools.cache
def _inverse_coefficients() -> tuple[float, ...]:
    top = (2 * math.log(2)) ** -0.25
    return _fit(lambda t: (t**-2 + scipy.special.ndtri_exp(-(t**-4) / 2)) / t, top)
