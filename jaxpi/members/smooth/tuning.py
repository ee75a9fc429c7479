"""Tune a kernel to the most probable values, given some rows and a weak prior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpi.base.descent import Schedule, descend
from jaxpi.base.inverse import inverse_root
from jaxpi.members.smooth.kernel import Kernel, Points, own_covariance

# The prior: normal in the logarithms of the lengths and variances. The usual length also grows as
# the square root of the number of inputs.
_LOG_LENGTH, _LOG_LENGTH_STD = -0.3, 1.0
_LOG_SIGNAL_STD = 1.0
_LOG_NOISE, _LOG_NOISE_STD = -3.0, 1.5
_LEVEL_STD = 0.5
_SCHEDULE = Schedule(steps=20, rate=0.5, bound=4.0)
# Of the signal. With less, float32 could not factorise the covariance.
_LEAST_NOISE = 3e-5


class Sample(NamedTuple):
    """Training rows for one output. A blank or padded row has a weight and a `y` of 0."""

    points: Points
    y: Float[Array, " rows"]
    weight: Float[Array, " rows"]


class Inputs(NamedTuple):
    """Which input each encoded column is of, and how many there are. A category has one length."""

    of_column: Int[Array | np.ndarray, " features"]
    number: Float[Array | np.floating, ""]


class Scores(NamedTuple):
    """A kernel's parameters, in standard deviations from the centre of their prior."""

    lengths: Float[Array, " features"]
    signal: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]


def as_kernel(scores: Scores, inputs: Inputs) -> Kernel:
    usual = jnp.log(inputs.number) / 2 + _LOG_LENGTH
    log_length = usual + _LOG_LENGTH_STD * scores.lengths
    signal = jnp.exp(_LOG_SIGNAL_STD * scores.signal)
    return Kernel(
        relevance=jnp.exp(-log_length)[inputs.of_column],
        signal=signal,
        noise=_LEAST_NOISE * signal + jnp.exp(_LOG_NOISE + _LOG_NOISE_STD * scores.noise),
        level=_LEVEL_STD * scores.level,
    )


def row_noise(kernel: Kernel, sample: Sample) -> Float[Array, " rows"]:
    """A row's weight divides its noise."""
    return kernel.noise / jnp.where(sample.weight > 0, sample.weight, 1)


def noisy_covariance(kernel: Kernel, sample: Sample) -> Float[Array, "rows rows"]:
    """The covariance of the measurements, with each blank row apart from all the others."""
    known = sample.weight > 0
    own = jnp.where(known, row_noise(kernel, sample), 1)
    shared = jnp.where(known[:, None] & known[None], own_covariance(kernel, sample.points), 0)
    return shared + jnp.diag(own)


def centred(kernel: Kernel, sample: Sample) -> Float[Array, " rows"]:
    return jnp.where(sample.weight > 0, sample.y - kernel.level, 0)


def tune(sample: Sample, inputs: Inputs) -> Scores:
    """Adam on the negative log marginal likelihood, plus the prior's."""

    def terms(scores: Scores) -> tuple[Array, Array]:
        kernel = as_kernel(scores, inputs)
        return noisy_covariance(kernel, sample), centred(kernel, sample)

    def gradient(scores: Scores) -> Scores:
        # In closed form it takes one inverse; differentiating the factorisation takes several.
        (matrix, y), pull_back = jax.vjp(terms, scores)
        root = inverse_root(matrix)
        inverse = jnp.matmul(root.T, root, precision="highest")
        solved = jnp.matmul(inverse, y, precision="highest")
        (misfit,) = pull_back(((inverse - jnp.outer(solved, solved)) / 2, solved))
        slope = jax.tree.map(jnp.add, misfit, scores)
        # If rounding has made the covariance indefinite, step back towards the prior.
        sound = jnp.isfinite(solved).all()
        return jax.tree.map(lambda full, prior: jnp.where(sound, full, prior), slope, scores)

    zero = jnp.zeros((), sample.y.dtype)
    start = Scores(jnp.zeros(len(inputs.of_column), zero.dtype), zero, zero, zero)
    return descend(gradient, start, _SCHEDULE)
