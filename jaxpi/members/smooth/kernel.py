"""Two Matérn 5/2 kernels, on inputs that are centred, scaled by their range, and may be missing.

The second has a quarter of the first's lengths. Without it, a trend would smooth away the local
peaks that a search is after, and call them noise. Each category also adds an effect of its own,
whatever the other inputs are, so that a good ligand is expected to be good with every base.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from jaxpi.base.decay import decay

# A whole number, so that one exponential serves both kernels.
_SHORTENING = 4


class Kernel(NamedTuple):
    """One output's prior, in standardised units.

    Attributes:
        relevance: One over the length of each encoded input.
        signal, noise: Variances.
        level: The mean, far from any data.
        short: The share of the signal that has the short lengths.
        additive: The variance of a slope in each encoded input, which only indicators have. None if
            no input is categorical.
    """

    relevance: Float[Array, " features"]
    signal: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]
    short: Float[Array, ""]
    additive: Float[Array, " features"] | None = None


class Points(NamedTuple):
    """Rows with each missing input at its mean, 0. `doubt` is that input's variance there, else 0.

    A missing input thus stands as far from every other row as a random value would, on average.
    """

    x: Float[Array, "rows features"]
    doubt: Float[Array, "rows features"] | None

    def take(self, rows: np.ndarray) -> "Points":
        return jax.tree.map(lambda array: array[rows], self)


class PriorDraws(NamedTuple):
    """Functions drawn from one output's prior. The `slopes` are standard normal."""

    frequencies: Float[Array | np.ndarray, "features waves"]
    amplitudes: Float[Array | np.ndarray, "2*waves paths"]
    slopes: Float[Array | np.ndarray, "features paths"] | None = None


def as_points(x: Float[Array, "rows features"], variance: Float[Array, " features"]) -> Points:
    missing = jnp.isnan(x)
    return Points(jnp.where(missing, 0, x), jnp.where(missing, variance[None], 0))


def covariance(kernel: Kernel, a: Points, b: Points) -> Float[Array, "a b"]:
    """Between two sets of rows, none of which is taken to be the same row as another."""
    curved = _matern(kernel, _squared_distances(kernel, a, b))
    if kernel.additive is None:
        return curved
    return curved + jnp.matmul(a.x, (b.x * kernel.additive[None]).T, precision="highest")


def own_covariance(kernel: Kernel, points: Points) -> Float[Array, "rows rows"]:
    same = jnp.eye(len(points.x), dtype=bool)
    return jnp.where(
        same, prior_variance(kernel, points)[:, None], covariance(kernel, points, points)
    )


def prior_variance(kernel: Kernel, points: Points) -> Float[Array, " rows"]:
    """Without the noise."""
    if kernel.additive is None:
        return jnp.broadcast_to(kernel.signal, len(points.x))
    return kernel.signal + jnp.sum(_squares(points) * kernel.additive[None], axis=1)


def relevance_slopes(
    kernel: Kernel, points: Points, vector: Float[Array, " rows"]
) -> Float[Array, "rows features"]:
    """The derivative of `own_covariance` times a vector, in the logarithm of each relevance."""
    squared = _squared_distances(kernel, points, points)
    _, slope = jax.jvp(lambda s: _matern(kernel, s), (squared,), (jnp.ones_like(squared),))
    weighted = jnp.where(jnp.eye(len(vector), dtype=bool), 0, slope * vector[None])
    squares = _squares(points)
    sums = squares * weighted.sum(axis=1)[:, None] + weighted @ squares
    return 10 * kernel.relevance[None] ** 2 * (sums - 2 * points.x * (weighted @ points.x))


def draw_frequencies(
    rng: np.random.Generator, features: int, waves: int
) -> Float[np.ndarray, "features waves"]:
    """At unit lengths. `wave_sizes` gives the deviations of their amplitudes.

    The spectrum is a Student t. Its rare short waves are all that is left uncertain near the data,
    so they are drawn more often than their due, and made smaller to match.
    """
    middles = _chi_squared((np.arange(waves) + 0.5) / waves)
    return rng.standard_normal((features, waves)) * np.sqrt(5 / middles)


def wave_sizes(short: float, waves: int) -> Float[np.ndarray, "2*waves 1"]:
    ends = _chi_squared(np.linspace(0, 1, waves + 1))
    shares = (1 - short) * stats.chi2.cdf(ends, 5) + short * stats.chi2.cdf(
        _SHORTENING**2 * ends, 5
    )
    return np.tile(np.sqrt(waves * np.maximum(np.diff(shares), 0)), 2)[:, None]


def wave_features(
    kernel: Kernel, frequencies: Float[Array, "features waves"], points: Points
) -> Float[Array, "rows 2*waves"]:
    """Random Fourier features, whose products average to the kernel (Rahimi and Recht 2007)."""
    angle = jnp.matmul(points.x * kernel.relevance[None], frequencies, precision="highest")
    size = jnp.sqrt(kernel.signal / frequencies.shape[1])
    return size * jnp.concatenate([jnp.cos(angle), jnp.sin(angle)], axis=1)


def prior_paths(kernel: Kernel, draws: PriorDraws, points: Points) -> Float[Array, "rows paths"]:
    waves = wave_features(kernel, jnp.asarray(draws.frequencies), points)
    paths = jnp.matmul(waves, draws.amplitudes, precision="highest")
    if kernel.additive is None or draws.slopes is None:
        return paths
    scaled = points.x * jnp.sqrt(kernel.additive)[None]
    return paths + jnp.matmul(scaled, draws.slopes, precision="highest")


def _chi_squared(grid: np.ndarray) -> np.ndarray:
    return stats.chi2.ppf(grid**4, 5)


def _squares(points: Points) -> Float[Array, "rows features"]:
    return points.x**2 if points.doubt is None else points.x**2 + points.doubt


def _squared_distances(kernel: Kernel, a: Points, b: Points) -> Array:
    """In lengths, times the Matérn kernel's 5."""
    weight = 5 * kernel.relevance[None] ** 2

    def norms(points: Points) -> Array:
        return jnp.sum(_squares(points) * weight, axis=1)

    products = jnp.matmul(a.x, (-2 * b.x * weight).T, precision="highest")
    return products + norms(b)[None] + norms(a)[:, None]


def _matern(kernel: Kernel, squared: Array) -> Array:
    # The floor keeps the gradient finite where two rows coincide.
    r = jnp.sqrt(jnp.maximum(squared, 1e-12))

    def polynomial(size: Array, rate: int) -> Array:
        return size + r * (size * rate + r * (size * (rate**2 / 3)))

    long = polynomial(kernel.signal * (1 - kernel.short), 1)
    short, fall = polynomial(kernel.signal * kernel.short, _SHORTENING), decay(r)
    return fall * (long + short * fall ** (_SHORTENING - 1))
