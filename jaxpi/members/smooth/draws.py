"""Draw whole functions from a kernel's prior, as sums of waves and of each input's effect."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxpi.base.cosine import cosine_of_turns
from jaxpi.members.smooth.kernel import SHORTENING, Kernel, Points, effect_terms, effect_variances


class PriorDraws(NamedTuple):
    """Functions drawn from one output's prior. The `slopes` are standard normal."""

    frequencies: Float[Array | np.ndarray, "features waves"]
    amplitudes: Float[Array | np.ndarray, "2*waves paths"]
    slopes: Float[Array | np.ndarray, "terms paths"] | None = None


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
    shares = (1 - short) * special.chdtr(5, ends) + short * special.chdtr(5, SHORTENING**2 * ends)
    return np.tile(np.sqrt(waves * np.maximum(np.diff(shares), 0)), 2)[:, None]


def wave_features(
    kernel: Kernel, frequencies: Float[Array, "features waves"], points: Points
) -> Float[Array, "2*waves rows"]:
    """Random Fourier features, whose products average to the kernel (Rahimi and Recht 2007)."""
    rates = frequencies.T * (kernel.relevance / math.tau)[None]
    turns = jnp.matmul(rates, points.x.T, precision="highest")
    size = jnp.sqrt(kernel.signal / frequencies.shape[1])
    # The cosines, and then the sines.
    lags = jnp.array([0, 0.25], turns.dtype)[:, None, None]
    return size * cosine_of_turns(turns[None] - lags).reshape(2 * len(turns), -1)


def prior_paths(kernel: Kernel, draws: PriorDraws, points: Points) -> Float[Array, "rows paths"]:
    waves = wave_features(kernel, jnp.asarray(draws.frequencies), points)
    paths = jnp.matmul(draws.amplitudes.T, waves, precision="highest")
    if kernel.additive is None or draws.slopes is None:
        return paths.T
    slopes = draws.slopes.T * jnp.sqrt(effect_variances(kernel))[None]
    return (paths + jnp.matmul(slopes, effect_terms(kernel, points), precision="highest")).T


def _chi_squared(grid: np.ndarray) -> np.ndarray:
    return 2 * special.gammaincinv(5 / 2, grid**4)
