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
from scipy import special

from jaxpi.base.decay import decay
from jaxpi.distribution.elimination import diagonal

# A whole number, so that one exponential serves both kernels.
_SHORTENING = 4
# In an input's variances. The ends of an even range are this far from its middle, when squared.
_BLANKS_APART = 3


class Kernel(NamedTuple):
    """One output's prior, in standardised units.

    Attributes:
        relevance: One over the length of each encoded input.
        signal, noise: Variances.
        level: The mean, far from any data.
        short: The share of the signal that has the short lengths.
        additive: The variance of a slope in each encoded input, which only indicators have. None if
            no input is categorical.
        alike: For each input, how far its blanks stand for one state, such as none added, rather
            than for unknown values: from 0 to 1. None if training had no blank.
    """

    relevance: Float[Array, " features"]
    signal: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]
    short: Float[Array, ""]
    additive: Float[Array, " features"] | None = None
    alike: Float[Array, " features"] | None = None


class Points(NamedTuple):
    """Rows with each missing input at its mean, 0. `doubt` is that input's variance there, else 0.

    A missing input thus stands as far from every other row as a random value would, on average.
    Blanks that are `alike` stand together instead, at a place of their own.
    """

    x: Float[Array, "rows features"]
    doubt: Float[Array, "rows features"] | None

    def take(self, rows: np.ndarray | slice) -> "Points":
        return jax.tree.map(lambda array: array[rows], self)


class PriorDraws(NamedTuple):
    """Functions drawn from one output's prior. The `slopes` are standard normal."""

    frequencies: Float[Array | np.ndarray, "features waves"]
    amplitudes: Float[Array | np.ndarray, "2*waves paths"]
    slopes: Float[Array | np.ndarray, "features paths"] | None = None


class Parts(NamedTuple):
    """The two Matérn kernels among some rows, and how fast they fall with the squared distance."""

    long: Float[Array, "rows rows"]
    short: Float[Array, "rows rows"]
    steepness: Float[Array, "rows rows"]


class Slopes(NamedTuple):
    """Derivatives in the logarithms of each relevance and part's variance, and `alike`'s logit."""

    relevance: Float[Array, "rows features"]
    long: Float[Array, " rows"]
    short: Float[Array, " rows"]
    additive: Float[Array, " rows"] | None
    alike: Float[Array, " rows"] | None


def as_points(x: Float[Array, "rows features"], variance: Float[Array, " features"]) -> Points:
    missing = jnp.isnan(x)
    return Points(jnp.where(missing, 0, x), jnp.where(missing, variance[None], 0))


def covariance(kernel: Kernel, a: Points, b: Points) -> Float[Array, "a b"]:
    """Between two sets of rows, none of which is taken to be the same row as another."""
    curved = _matern(kernel, _squared_distances(kernel, a, b))
    if kernel.additive is None:
        return curved
    return curved + jnp.matmul(a.x * kernel.additive[None], b.x.T, precision="highest")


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


def own_parts(kernel: Kernel, points: Points) -> Parts:
    same = jnp.eye(len(points.x), dtype=bool)
    r = jnp.where(same, 0, _distance(_squared_distances(kernel, points, points)))
    near, fall = _SHORTENING * r, decay(r)
    long = kernel.signal * (1 - kernel.short) * fall
    short = kernel.signal * kernel.short * fall**_SHORTENING
    steepness = (long * (1 + r) + _SHORTENING**2 * short * (1 + near)) / 6
    return Parts(
        long * (1 + r + r**2 / 3), short * (1 + near + near**2 / 3), jnp.where(same, 0, steepness)
    )


def weighted_slopes(
    kernel: Kernel, points: Points, parts: Parts, weights: Float[Array, "rows rows"]
) -> Slopes:
    """Row sums of `weights` times the derivatives of `own_covariance`."""
    squares, features = _squares(points), points.x.shape[1]
    terms = jnp.column_stack([squares, points.x, jnp.ones_like(squares[:, 0])])
    steepness = weights * parts.steepness
    of_squares, of_x, total = jnp.split(steepness @ terms, [features, 2 * features], axis=1)
    distances = squares * total + of_squares - 2 * points.x * of_x
    additive = alike = None
    if kernel.alike is not None and points.doubt is not None:
        own = (_BLANKS_APART - 1) * (points.doubt * total + steepness @ points.doubt)
        shared = 2 * _BLANKS_APART * points.doubt * (steepness @ jnp.sign(points.doubt))
        change = kernel.alike[None] * (own - shared)
        distances += change
        alike = -5 * change @ (kernel.relevance**2 * (1 - kernel.alike))
    if kernel.additive is not None:
        doubt = diagonal(weights)[:, None] * (squares - points.x**2)
        additive = (points.x * (weights @ points.x) + doubt) @ kernel.additive
    return Slopes(
        relevance=-10 * kernel.relevance[None] ** 2 * distances,
        long=jnp.sum(weights * parts.long, axis=1),
        short=jnp.sum(weights * parts.short, axis=1),
        additive=additive,
        alike=alike,
    )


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
    shares = (1 - short) * special.chdtr(5, ends) + short * special.chdtr(5, _SHORTENING**2 * ends)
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
    return 2 * special.gammaincinv(5 / 2, grid**4)


def _squares(points: Points) -> Float[Array, "rows features"]:
    return points.x**2 if points.doubt is None else points.x**2 + points.doubt


def _squared_distances(kernel: Kernel, a: Points, b: Points) -> Array:
    """In lengths, times the Matérn kernel's 5."""
    weight = 5 * kernel.relevance**2

    def norms(points: Points) -> Array:
        squares = _squares(points)
        if kernel.alike is not None and points.doubt is not None:
            squares += (_BLANKS_APART - 1) * kernel.alike[None] * points.doubt
        return jnp.matmul(squares, weight, precision="highest")

    products = jnp.matmul(-2 * a.x * weight[None], b.x.T, precision="highest")
    if kernel.alike is not None and a.doubt is not None and b.doubt is not None:
        shared = 2 * _BLANKS_APART * (kernel.alike * weight)[None] * a.doubt
        products -= jnp.matmul(shared, jnp.sign(b.doubt).T, precision="highest")
    return products + norms(b)[None] + norms(a)[:, None]


def _distance(squared: Array) -> Array:
    # The floor keeps the gradient finite where two rows coincide.
    return jnp.sqrt(jnp.maximum(squared, 1e-12))


def _matern(kernel: Kernel, squared: Array) -> Array:
    r = _distance(squared)

    def polynomial(size: Array, rate: int) -> Array:
        return size + r * (size * rate + r * (size * (rate**2 / 3)))

    long = polynomial(kernel.signal * (1 - kernel.short), 1)
    short, fall = polynomial(kernel.signal * kernel.short, _SHORTENING), decay(r)
    return fall * (long + short * fall ** (_SHORTENING - 1))
