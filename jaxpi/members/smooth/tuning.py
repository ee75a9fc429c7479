"""Tune a kernel to the most probable values, given some rows and a weak prior."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxpi.base.descent import Slope, newton
from jaxpi.base.inverse import lower_root, root_and_inverse
from jaxpi.distribution.elimination import diagonal
from jaxpi.members.smooth.kernel import (
    USUAL_SQUARE,
    Kernel,
    Parts,
    Points,
    own_covariance,
    own_parts,
    weighted_slopes,
)

# The prior: normal in the logarithms of the lengths and variances. The usual length also grows as
# the square root of the number of inputs.
_LOG_LENGTH, _LOG_LENGTH_STD = 0.0, 1.0
# Each category's length strays from its input's: one ligand can be unlike all the others.
_LOG_CATEGORY_STD = 0.4
# A number's slope has this variance times its relevance², so an idle input has no effect either.
_LOG_SLOPE, _LOG_SLOPE_STD, _CURVED = -2.0, 2.0, 2.0
_LOG_SHORT, _LOG_SIGNAL_STD = -2.0, 1.0
_LOG_NOISE, _LOG_NOISE_STD = -3.0, 1.5
_LEVEL_STD = 0.5
# A rare blank is more likely a lost value. The odds that blanks are alike are even at this share.
_USUAL_BLANKS, _LOGIT_ALIKE_STD = 0.2, 2.0
_STEPS, _FARTHEST_SCORE = 8, 6.0
# Of the signal and the slopes. With less, float32 could not factorise the covariance.
_LEAST_NOISE = 3e-5
_MOST_COLUMNS_TO_MULTIPLY = 256


class Sample(NamedTuple):
    """Training rows for one output. A blank or padded row has a weight and a `y` of 0."""

    points: Points
    y: Float[Array, " rows"]
    weight: Float[Array, " rows"]


class Inputs(NamedTuple):
    """Which input each encoded column is of, and how many there are.

    `categorical` is 0 for a number, and for an indicator the share of inputs that are categorical.
    It is None if none is. `blank` is each column's share of blanks, or None if there are none.
    `numeric` is 1 for a number that has an effect of its own, and else 0; or None if none has.
    """

    of_column: Int[Array | np.ndarray, " features"]
    number: Float[Array | np.floating, ""]
    categorical: Float[Array | np.ndarray, " features"] | None = None
    blank: Float[Array | np.ndarray, " features"] | None = None
    numeric: Float[Array | np.ndarray, " features"] | None = None


class Scores(NamedTuple):
    """A kernel's parameters, in standard deviations from the centre of their prior."""

    lengths: Float[Array, " features"]
    long: Float[Array, ""]
    short: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]
    additive: Float[Array, ""] | None = None
    alike: Float[Array, ""] | None = None
    categories: Float[Array, " features"] | None = None
    slopes: Float[Array, ""] | None = None


def as_kernel(scores: Scores, inputs: Inputs) -> Kernel:
    usual = jnp.log(inputs.number) / 2 + _LOG_LENGTH
    log_length = usual + _LOG_LENGTH_STD * scores.lengths[inputs.of_column]
    short = jnp.exp(_LOG_SHORT + _LOG_SIGNAL_STD * scores.short)
    signal = jnp.exp(_LOG_SIGNAL_STD * scores.long) + short
    additive = alike = curved = None
    if scores.additive is not None and inputs.categorical is not None:
        # The inputs share a variance of 1, or less among numbers. An indicator is scaled by √½.
        each = 2 * inputs.categorical / inputs.number
        additive = jnp.exp(_LOG_SIGNAL_STD * scores.additive) * each
    if scores.categories is not None and inputs.categorical is not None:
        log_length += _LOG_CATEGORY_STD * (inputs.categorical > 0) * scores.categories
    if scores.alike is not None and inputs.blank is not None:
        odds = jnp.exp(_LOGIT_ALIKE_STD * scores.alike) * inputs.blank / _USUAL_BLANKS
        alike = odds / (1 + odds)
    whole = signal
    if scores.slopes is not None and inputs.numeric is not None:
        log_slope = _LOG_SLOPE + _LOG_SLOPE_STD * scores.slopes
        slopes = inputs.numeric * jnp.exp(log_slope - 2 * log_length)
        additive, curved = slopes if additive is None else additive + slopes, _CURVED * slopes
        whole += USUAL_SQUARE * slopes.sum()
    return Kernel(
        relevance=jnp.exp(-log_length),
        signal=signal,
        noise=_LEAST_NOISE * whole + jnp.exp(_LOG_NOISE + _LOG_NOISE_STD * scores.noise),
        level=_LEVEL_STD * scores.level,
        short=short / signal,
        additive=additive,
        alike=alike,
        curved=curved,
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
    """Newton steps on the negative log marginal likelihood, plus the prior's.

    The curvature is the average information, which costs little more than the gradient.
    Reference: Gilmour, Thompson and Cullis, Biometrics 51 (1995).
    """
    zero = jnp.zeros((), sample.y.dtype)
    optional = (None if kind is None else zero for kind in (inputs.categorical, inputs.blank))
    lengths = jnp.zeros(len(inputs.of_column), zero.dtype)
    slopes = None if inputs.numeric is None else zero
    prior = Scores(lengths, zero, zero, zero, zero, *optional)._replace(slopes=slopes)
    start, as_scores = ravel_pytree(
        prior if inputs.categorical is None else prior._replace(categories=lengths)
    )

    def slope(flat: Array) -> Slope:
        return misfit_slope(as_kernel(as_scores(flat), inputs), sample, inputs)

    with jax.default_matmul_precision("highest"):
        return as_scores(newton(slope, start, _STEPS, _FARTHEST_SCORE))


def misfit(kernel: Kernel, sample: Sample) -> Float[Array, ""]:
    """The negative log marginal likelihood, less a constant."""
    lower = lower_root(noisy_covariance(kernel, sample))
    whitened = solve_triangular(lower, centred(kernel, sample), lower=True)
    return jnp.sum(whitened**2 / 2 + jnp.log(diagonal(lower)))


def misfit_slope(kernel: Kernel, sample: Sample, inputs: Inputs) -> Slope:
    """Of the `misfit`, in the order of `Scores`.

    In closed form it takes one inverse; differentiating the factorisation takes several.
    """
    known = sample.weight > 0
    root, inverse = root_and_inverse(noisy_covariance(kernel, sample))
    solved = (root @ centred(kernel, sample)) @ root
    surprise = jnp.where(known[:, None] & known[None], inverse - jnp.outer(solved, solved), 0)
    spread = jnp.where(known[:, None], solved[None], 0) / math.sqrt(2)
    changes = partial(_changes, kernel, sample, inputs, own_parts(kernel, sample.points))
    # The level moves the mean, where the others move the covariance.
    of_level = jnp.stack([-solved, known.astype(solved.dtype)])
    each_row, effects = jax.vmap(changes)(jnp.stack([surprise / 2, spread]), of_level)
    gradient = each_row.sum(axis=0)
    # If rounding has made the covariance indefinite, only the prior is left to pull.
    sound = jnp.isfinite(solved).all()
    return Slope(jnp.where(sound, gradient, 0), jnp.where(sound, root @ effects, 0))


def _changes(
    kernel: Kernel,
    sample: Sample,
    inputs: Inputs,
    parts: Parts,
    weights: Float[Array, "rows rows"],
    of_level: Float[Array, " rows"],
) -> Float[Array, "rows scores"]:
    """Row sums of `weights` times the covariance's derivatives, and `of_level` times the mean's."""
    slopes = weighted_slopes(kernel, sample.points, parts, weights)
    noise = diagonal(weights) * row_noise(kernel, sample)
    floor = noise * _LEAST_NOISE / kernel.noise
    least, relevance, of_numbers = floor * kernel.signal, slopes.relevance, None
    noise -= least
    if inputs.numeric is not None and slopes.additive is not None and kernel.additive is not None:
        raised = jnp.outer(floor, USUAL_SQUARE * inputs.numeric * kernel.additive)
        of_numbers = inputs.numeric[None] * slopes.additive + raised
        relevance, noise = relevance + 2 * of_numbers, noise - raised.sum(axis=1)
    columns = [
        -_LOG_LENGTH_STD * _by_input(relevance, inputs),
        _LOG_SIGNAL_STD * (slopes.long + least * (1 - kernel.short)),
        _LOG_SIGNAL_STD * (slopes.short + least * kernel.short),
        _LOG_NOISE_STD * noise,
        _LEVEL_STD * of_level,
    ]
    if slopes.additive is not None and inputs.categorical is not None:
        columns.append(_LOG_SIGNAL_STD * slopes.additive @ jnp.sign(inputs.categorical))
    if slopes.alike is not None:
        columns.append(_LOGIT_ALIKE_STD * slopes.alike)
    if inputs.categorical is not None:
        columns.append(-_LOG_CATEGORY_STD * (inputs.categorical > 0)[None] * slopes.relevance)
    if of_numbers is not None:
        columns.append(_LOG_SLOPE_STD * of_numbers.sum(axis=1))
    return jnp.column_stack(columns)


def _by_input(columns: Float[Array, "rows features"], inputs: Inputs) -> Array:
    """The sum of each input's columns. A CPU scatters them in a loop, one at a time."""
    if len(inputs.of_column) > _MOST_COLUMNS_TO_MULTIPLY:
        return jnp.zeros_like(columns).at[:, inputs.of_column].add(columns)
    return columns @ jax.nn.one_hot(inputs.of_column, len(inputs.of_column), dtype=columns.dtype)
