"""The Student calibration: a heavy-tailed distribution fitted to the out-of-bag residuals.

Its scale matrix is Σ(x) = A [(1 - w) S(x) + w diag S(x) + B G B] A. S is the trees' covariance, G a
robust covariance of the out-of-bag residuals, and A and B are diagonal. The weight w tempers the
noisy correlation of a few trees, and B G B is the error that remains where the trees agree.

A blend's variance has its own floor, and a second would make its narrowest rows too wide. There G
is of the residuals in units of each row's spread, so B G B only lends its correlation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxpi.base.descent import Schedule, descend
from jaxpi.calibration.many_outputs import distance_and_log_det
from jaxpi.calibration.spread import Spread
from jaxpi.distribution import standard
from jaxpi.distribution.covariance import SMALLEST_STD, split_covariance
from jaxpi.distribution.elimination import diagonal, identity_like, measured_distance, outer

_SCHEDULE = Schedule(steps=60, rate=0.3, bound=5.0, floor=0, momentum=0.8, memory=0.9)
_FEWEST_DF, _MOST_DF = 2.5, 50.0
_ROBUST_DF = 2.0
_UNCORRELATED_ROWS = 2.0
_MOST_OUTPUTS_TO_ELIMINATE = 6
_SMALLEST_TREE_CORRECTION = 0.7


class Tempering(NamedTuple):
    """w, B G B, and what A is multiplied by to go from the out-of-bag trees to all of them.

    `relative` is present if B G B is in units of each row's spread.
    """

    weight: Float[Array, ""]
    floor: Float[Array, "#rows outputs outputs"]
    tree_correction: Float[Array, ""]
    relative: Float[Array, ""] | None = None


class Student(NamedTuple):
    """A fitted model.

    Attributes:
        factor: The diagonal of A, for the out-of-bag forests.
        tempering: For new rows.
        held_out_tempering: For each training row, with that row left out of G.
    """

    factor: Float[Array, " outputs"]
    df: Float[Array, ""]
    tempering: Tempering
    held_out_tempering: Tempering


class _Parameters(NamedTuple):
    """Logs and logits. A and B each have a part that all outputs share, and a part for each."""

    factor: Array
    own_factor: Array
    floor: Array
    own_floor: Array
    weight: Array
    df: Array


class _Model(NamedTuple):
    factor: Array
    df: Array
    tempering: Tempering


class _Distances(NamedTuple):
    """Over each row's measured outputs: the squared distance, log det Σ, and their number."""

    squared: Array
    log_det: Array
    count_measured: Array


# The prior is normal, and the schedule bounds how many of its deviations a parameter may move.
_PRIOR_CENTRE = (-0.2, 0.0, -1.0, 0.0, -1.0, -2.3)
_PRIOR_STD = (1.0, 0.1, 1.4, 0.5, 1.4, 1.0)


def tempered(
    tempering: Tempering, cov: Float[Array, "rows outputs outputs"]
) -> tuple[Array, Array]:
    """The scales and correlation of Σ, before A."""
    kept = jnp.where(identity_like(cov) > 0, 1, 1 - tempering.weight)
    unit = 1 if tempering.relative is None else outer(jnp.sqrt(diagonal(cov)))
    return split_covariance(cov * kept + tempering.floor * unit)


def fit(
    y: Float[Array, "rows outputs"],
    spread: Spread,
    halved: Spread,
    informative: Bool[Array, " outputs"],
    relative: bool,
) -> Student:
    """Maximise the out-of-bag likelihood under a weak prior. `y` is NaN in blanks and padding.

    `halved` is the spread over half of each row's out-of-bag trees. Outputs that are not
    `informative` count only in G.
    """
    residual = y - spread.mean
    pooled, held_out = _residual_covariances(
        residual / split_covariance(spread.cov).std if relative else residual
    )
    y, residual = (jnp.where(informative[None], values, jnp.nan) for values in (y, residual))
    measured = ~jnp.isnan(residual)
    rows = jnp.maximum(measured.any(axis=1).sum(), 1)
    # Rows with as many outputs share a density at the centre, whose gamma functions are slow.
    sizes = jnp.arange(y.shape[1] + 1, dtype=y.dtype)
    of_each_size = jnp.sum(measured.sum(axis=1)[:, None] == sizes[None], axis=0)

    def loss(standardised: _Parameters) -> Array:
        factor, df, tempering = _model(standardised, held_out, relative)
        squared, log_det, count = _distances(residual, spread.cov, factor, tempering)
        at_centres = jnp.sum(of_each_size * standard.log_density(jnp.zeros_like(sizes), sizes, df))
        misfit = jnp.sum(log_det / 2 + standard.log_fall(squared, count, df)) - at_centres
        return (misfit + sum(jnp.sum(part**2) for part in standardised) / 2) / rows

    shared, own = jnp.zeros((), y.dtype), jnp.zeros(y.shape[1], y.dtype)
    start = _Parameters(shared, own, shared, own, shared, shared)
    best = descend(jax.grad(loss), start, _SCHEDULE)
    factor, df, tempering = _model(best, held_out, relative)

    full = _distances(residual, spread.cov, factor, tempering).squared
    half = _distances(y - halved.mean, halved.cov, factor, tempering).squared
    whole = _model(best, pooled, relative).tempering._replace(
        tree_correction=_tree_correction(full, half)
    )
    return Student(factor, df, whole, tempering)


def _model(standardised: _Parameters, residual_cov: Array, relative: bool) -> _Model:
    raw = _Parameters(
        *(c + s * z for c, s, z in zip(_PRIOR_CENTRE, _PRIOR_STD, standardised, strict=True))
    )
    floor = jnp.exp(raw.floor + raw.own_floor)
    # Dividing by this keeps the overall size apart from the floor, so the two fit independently.
    factor = jnp.exp(raw.factor + raw.own_factor) / jnp.sqrt(1 + floor)
    df = _FEWEST_DF + (_MOST_DF - _FEWEST_DF) * jax.nn.sigmoid(raw.df)
    floor = outer(jnp.sqrt(floor))[None] * residual_cov
    one = jnp.ones_like(df)
    tempering = Tempering(jax.nn.sigmoid(raw.weight), floor, one, one if relative else None)
    return _Model(factor, df, tempering)


def _residual_covariances(residual: Array) -> tuple[Array, Array]:
    """G from all rows, and G without each row in turn. Outlying rows get less weight."""
    measured = (~jnp.isnan(residual)).astype(residual.dtype)
    filled = jnp.where(measured > 0, residual, 0)
    counts = measured.sum(axis=0, keepdims=True)
    variance = jnp.sum(filled**2, axis=0, keepdims=True) / jnp.maximum(counts, 1)
    size = jnp.sum(filled**2 / jnp.maximum(variance, SMALLEST_STD**2), axis=1)
    weight = (_ROBUST_DF + measured.sum(axis=1)) / (_ROBUST_DF + size)
    products = outer(filled) * weight[:, None, None]

    def average(total: Array, counts: Array) -> Array:
        counts = jnp.maximum(counts, 1)
        trust = outer(jnp.sqrt(counts / (counts + _UNCORRELATED_ROWS)))
        return total / outer(jnp.sqrt(counts)) * jnp.where(identity_like(total) > 0, 1, trust)

    total = products.sum(axis=0, keepdims=True)
    return average(total, counts), average(total - products, counts - measured)


def _distances(residual: Array, cov: Array, factor: Array, tempering: Tempering) -> _Distances:
    measured = ~jnp.isnan(residual)
    scale, corr = tempered(tempering, cov)
    scale = jnp.where(measured, scale * factor[None], 1)
    z = jnp.where(measured, residual, 0) / scale
    corr = jnp.where(measured[:, :, None] & measured[:, None, :], corr, identity_like(corr))
    if z.shape[1] <= _MOST_OUTPUTS_TO_ELIMINATE:
        squared, log_det, _ = measured_distance(corr, z)
    else:
        squared, log_det = distance_and_log_det(corr, z)
    return _Distances(
        squared, log_det + 2 * jnp.log(scale).sum(axis=1), measured.sum(axis=1, dtype=z.dtype)
    )


def _tree_correction(full: Array, half: Array) -> Array:
    """How much smaller the distances are with all the trees than with the out-of-bag third.

    The excess goes as 1 / trees. Halving the out-of-bag trees doubles it, which measures it. The
    whole forest has e times as many trees, so only 1/e of the excess is left.
    """
    both = (full > 0) & (half > 0)
    log_ratio = jnp.log(jnp.where(both, half, 1) / jnp.where(both, full, 1)) / 2
    excess = log_ratio.sum() / jnp.maximum(both.sum(), 1)
    return jnp.clip(jnp.exp(jnp.expm1(-1.0) * excess), _SMALLEST_TREE_CORRECTION, 1)
