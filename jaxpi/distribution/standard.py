"""The standard normal and Student t distributions. `df=None` stands for the normal."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special
from jaxtyping import Array, ArrayLike, Float

from jaxpi.base.bisection import bisect

DegreesOfFreedom = Float[Array, ""] | None

_BISECTIONS = 52
_SERIES_TERMS = 48


def log_density(squared: Array, dimensions: ArrayLike, df: DegreesOfFreedom) -> Array:
    """The log density at a squared distance from the centre, for a unit scale matrix."""
    if df is None:
        return -(squared + dimensions * math.log(2 * math.pi)) / 2
    constant = special.gammaln((df + dimensions) / 2) - special.gammaln(df / 2)
    return constant - dimensions / 2 * jnp.log(df * math.pi) - log_fall(squared, dimensions, df)


def log_fall(squared: Array, dimensions: ArrayLike, df: Array) -> Array:
    """How far a Student t's log density is below that at its centre."""
    return (df + dimensions) / 2 * jnp.log1p(squared / df)


def outside(squared: Array, dimensions: ArrayLike, df: DegreesOfFreedom) -> Array:
    """The probability of lying beyond a squared distance from the centre."""
    if df is None:
        return special.gammaincc(dimensions / 2, squared / 2)
    return special.betainc(df / 2, dimensions / 2, df / (df + squared))


def radius(level: Array, dimensions: int, df: DegreesOfFreedom) -> Array:
    """The distance within which the probability is `level`."""
    if df is None and dimensions == 1:
        return -special.ndtri((1 - level) / 2)

    def too_small(log_radius: Array) -> Array:
        return outside(jnp.exp(2 * log_radius), dimensions, df) > 1 - level

    low, high = jnp.full_like(level, -20), jnp.full_like(level, 20)
    return jnp.exp(bisect(too_small, low, high, _BISECTIONS))


def log_tail(z: Array, df: DegreesOfFreedom) -> Array:
    """log P(Z > z), accurate however small the probability."""
    if df is None:
        log_smaller = special.log_ndtr(-jnp.where(z < 0, -z, z))
        return jnp.where(z < 0, jnp.log1p(-jnp.exp(log_smaller)), log_smaller)
    return _log_student_tail(z, lax.stop_gradient(df))


@jax.custom_jvp
def _log_student_tail(z: Array, df: Array) -> Array:
    squared = z * z
    x = df / (df + squared)
    # Near the centre x rounds to 1, so take the complementary incomplete beta function there.
    central = squared < 1
    beta = special.betainc(
        jnp.where(central, 0.5, df / 2),
        jnp.where(central, df / 2, 0.5),
        jnp.where(central, squared / (df + squared), x),
    )
    near = jnp.log(jnp.where(central, 1 - beta, beta) / 2)

    # Far out it underflows, so sum its hypergeometric series and stay in logs.
    def nest(step: Array, inner: Array) -> Array:
        twice = 2 * (_SERIES_TERMS - 1 - step).astype(z.dtype)
        return 1 + inner * x * (df + 1 + twice) / (df + 2 + twice)

    series = lax.fori_loop(0, _SERIES_TERMS, nest, jnp.ones_like(x))
    far = log_density(squared, 1, df) + jnp.log(jnp.abs(z) / df * series)
    log_smaller = jnp.where(x < 0.5, far, near)
    return jnp.where(z < 0, jnp.log1p(-jnp.exp(log_smaller)), log_smaller)


@_log_student_tail.defjvp
def _log_student_tail_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    z, df = primals
    value = _log_student_tail(z, df)
    return value, -jnp.exp(log_density(z * z, 1, df) - value) * tangents[0]


def scale_per_std(df: DegreesOfFreedom) -> ArrayLike:
    """The ratio of the distribution's scale to its standard deviation."""
    return 1.0 if df is None else jnp.sqrt((df - 2) / df)


def gamma_quantile(shape: Float[Array, ""], level: Float[Array, " points"]) -> Array:
    """Quantiles of the gamma distribution with rate 1, which mixes normals into a Student t."""
    shape = lax.stop_gradient(shape)

    def newton(_: Array, log_x: Array) -> Array:
        x = jnp.exp(log_x)
        log_cdf = jnp.log(special.gammainc(shape, x))
        slope = jnp.exp(shape * log_x - x - special.gammaln(shape) - log_cdf)
        return log_x - (log_cdf - jnp.log(level)) / slope

    # Wilson and Hilferty's approximation starts close enough for three steps.
    cube_root = 1 - 1 / (9 * shape) + special.ndtri(level) / (3 * jnp.sqrt(shape))
    start = jnp.log(shape * jnp.maximum(cube_root, 0.1) ** 3)
    return jnp.exp(lax.fori_loop(0, 3, newton, start))
