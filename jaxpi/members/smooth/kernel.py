"""The Matérn 5/2 kernel, on inputs that are centred, scaled by their range, and may be missing."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats


class Kernel(NamedTuple):
    """One output's prior, in standardised units.

    Attributes:
        relevance: One over the length of each encoded input.
        signal, noise: Variances.
        level: The mean, far from any data.
    """

    relevance: Float[Array, " features"]
    signal: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]


class Points(NamedTuple):
    """Rows with each missing input at its mean, 0. `doubt` is that input's variance there, else 0.

    A missing input thus stands as far from every other row as a random value would, on average.
    """

    x: Float[Array, "rows features"]
    doubt: Float[Array, "rows features"] | None

    def take(self, rows: np.ndarray) -> "Points":
        return jax.tree.map(lambda array: array[rows], self)


def as_points(x: Float[Array, "rows features"], variance: Float[Array, " features"]) -> Points:
    missing = jnp.isnan(x)
    return Points(jnp.where(missing, 0, x), jnp.where(missing, variance[None], 0))


def covariance(kernel: Kernel, a: Points, b: Points) -> Float[Array, "a b"]:
    """Between two sets of rows, none of which is taken to be the same row as another."""
    return _matern(kernel, _squared_distances(kernel, a, b))


def own_covariance(kernel: Kernel, points: Points) -> Float[Array, "rows rows"]:
    apart = ~jnp.eye(len(points.x), dtype=bool)
    return _matern(kernel, jnp.where(apart, _squared_distances(kernel, points, points), 0))


def draw_waves(
    rng: np.random.Generator, features: int, waves: int, shape: tuple[int, int]
) -> tuple[Float[np.ndarray, "features waves"], Float[np.ndarray, "outputs 2*waves paths"]]:
    """Frequencies at unit lengths, and amplitudes for (outputs, paths) functions from the prior.

    The spectrum is a Student t. Its rare short waves are all that is left uncertain near the data,
    so they are drawn more often than their due, and made smaller to match.
    """
    grid = (np.arange(waves) + 0.5) / waves
    stretch = np.sqrt(5 / stats.chi2.ppf(grid**4, 5))
    size = np.tile(np.sqrt(4 * grid**3), 2)[None, :, None]
    outputs, paths = shape
    frequencies = rng.standard_normal((features, waves)) * stretch
    return frequencies, size * rng.standard_normal((outputs, 2 * waves, paths))


def wave_features(
    kernel: Kernel, frequencies: Float[Array, "features waves"], points: Points
) -> Float[Array, "rows 2*waves"]:
    """Random Fourier features, whose products average to the kernel (Rahimi and Recht 2007)."""
    angle = jnp.matmul(points.x * kernel.relevance[None], frequencies, precision="highest")
    size = jnp.sqrt(kernel.signal / frequencies.shape[1])
    return size * jnp.concatenate([jnp.cos(angle), jnp.sin(angle)], axis=1)


def _squared_distances(kernel: Kernel, a: Points, b: Points) -> Array:
    weight = kernel.relevance[None] ** 2

    def norms(points: Points) -> Array:
        squares = points.x**2 if points.doubt is None else points.x**2 + points.doubt
        return jnp.sum(squares * weight, axis=1)

    products = jnp.matmul(a.x, (b.x * weight).T, precision="highest")
    return norms(a)[:, None] + norms(b)[None] - 2 * products


def _matern(kernel: Kernel, squared: Array) -> Array:
    # The floor keeps the gradient finite where two rows coincide.
    r = math.sqrt(5) * jnp.sqrt(jnp.maximum(squared, 1e-12))
    return kernel.signal * (1 + r + r * r / 3) * jnp.exp(-r)
