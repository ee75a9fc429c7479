"""The probability of meeting goals."""

from numbers import Integral

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxpi.acquisition import genz, one_by_one, tilting
from jaxpi.acquisition.goals import Box, Goals, before_rounding, box_for, standardise
from jaxpi.acquisition.tail_masses import fast_log_tail, log_mass
from jaxpi.base.precision import namespace_of
from jaxpi.distribution import densities, standard
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_row_tiles, over_rows

_PAPER_SAMPLES = 10_000
_SAMPLES_IN_A_TILE = 1 << 18
# The ceiling and the estimate are computed apart, in float32.
_ROUNDING = 1e-3
# Integration errs by a few hundredths in the logarithm, and by more as a chance becomes small.
_ERROR, _SMALL_LOG, _ERROR_GROWTH = 0.1, -2.0, 0.25


def log_probability(
    prediction: Prediction, goals: Goals, *, points: int | None = None
) -> Float[Array, "*rows"]:
    """The log probability that every goal is met.

    It is exact for one goal. For more it uses Genz's method on `points` quasi-random points
    (rounded up to a power of two); the default keeps the RMS error in the probability under 0.001.

    Args:
        prediction: The predictions for some rows.
        goals: `{output: (low, high)}`, with None for an open side.
        points: How many points to integrate on.

    Returns:
        A logarithm for each row.

    Examples:
        >>> np.exp(acquisition.log_probability(p, {"a": (0, None), "b": (0, None)})).round(2)
        array([0.33, 0.17])
    """
    box = box_for(prediction, goals)
    return over_rows(box_log_probability, prediction, shared=[box], points=checked_count(points))


def probability(
    prediction: Prediction, goals: Goals, *, points: int | None = None
) -> Float[Array, "*rows"]:
    """The probability that every goal is met. To rank rare candidates use `log_probability`.

    Args:
        prediction: The predictions for some rows.
        goals: `{output: (low, high)}`, with None for an open side.
        points: As for `log_probability`.

    Returns:
        A probability for each row.

    Examples:
        >>> acquisition.probability(p, {"a": (0, None), "b": (0, None)}).round(2)
        array([0.33, 0.17])
    """
    logs = log_probability(prediction, goals, points=points)
    return namespace_of(logs).exp(logs)


def sampled_probability(
    prediction: Prediction, goals: Goals, key: PRNGKeyArray, *, samples: int = _PAPER_SAMPLES
) -> Float[Array, "*rows"]:
    """The paper's estimate: the share of `samples` random draws that meet every goal.

    Args:
        prediction: The predictions for some rows.
        goals: `{output: (low, high)}`, with None for an open side.
        key: A JAX random key.
        samples: How many draws for each row.

    Returns:
        A share for each row. It is 0 for any rare candidate.

    Examples:
        >>> both = {"a": (0, None), "b": (0, None)}
        >>> acquisition.sampled_probability(p, both, jax.random.key(0)).round(1)
        array([0.3, 0.2])
    """
    numbers = densities.row_numbers(prediction.latent.mean.shape[:-1])
    shared = [box_for(prediction, goals), key]
    return over_rows(_sampled, prediction, [numbers], shared, samples=checked_count(samples))


def checked_count(count: int | None) -> int | None:
    if count is not None and not (isinstance(count, Integral) and count >= 2):
        raise ValueError(f"The number of points or samples must be at least 2; got {count!r}.")
    return count and int(count)


def box_log_probability(
    prediction: Prediction, box: Box, points: int | None = None
) -> Float[Array, " rows"]:
    edge, width, sign = standardise(prediction, box)
    df, goals = prediction.df, edge.shape[1]
    if goals == 1:
        return log_mass(edge, width, lambda z: standard.log_tail(z, df), df)[:, 0]
    corr = genz.mirrored_correlation(prediction.latent.corr, box.outputs, sign)
    points = points or genz.default_points(goals, df is not None)
    estimate = genz.log_integral(edge, width, corr, df, points)
    # Integration error must not lift an estimate over the ceiling that `screen` prunes with.
    return jnp.minimum(estimate, _hardest_goal(edge, width, df) * (1 - _ROUNDING / 2))


def log_probability_ceiling(prediction: Prediction, box: Box) -> Float[Array, " rows"]:
    """A cheap number that `box_log_probability` never exceeds."""
    edge, width, _ = standardise(prediction, box)
    return _hardest_goal(edge, width, prediction.df) * (1 - _ROUNDING)


def joint_ceiling(prediction: Prediction, box: Box) -> Float[Array, " rows"]:
    """A bound on the true log probability, raised by what `box_log_probability` may err by.

    It costs more than `log_probability_ceiling`, and is far lower where several goals are hard.
    """
    edge, _, sign = standardise(prediction, box)
    corr = genz.mirrored_correlation(prediction.latent.corr, box.outputs, sign)
    bound = tilting.log_bound(edge, corr, prediction.df)
    return bound + _ERROR + _ERROR_GROWTH * jnp.maximum(_SMALL_LOG - bound, 0)


def rough_log_probability(prediction: Prediction, box: Box) -> Float[Array, " rows"]:
    """Good enough to order candidates by. Many goals are taken as independent."""
    edge, width, sign = standardise(prediction, box)
    if edge.shape[1] > one_by_one.MOST_GOALS:
        return jnp.sum(_each_goal(edge, width, prediction.df), axis=1)
    corr = genz.mirrored_correlation(prediction.latent.corr, box.outputs, sign)
    return one_by_one.log_guess(edge, width, corr, prediction.df)


def _hardest_goal(edge: Array, width: Array | None, df: standard.DegreesOfFreedom) -> Array:
    """An upper bound on the log probability of the least likely goal."""
    if width is None:
        edge = jnp.max(edge, axis=1, keepdims=True)
    return jnp.min(_each_goal(edge, width, df), axis=1).astype(edge.dtype)


def _each_goal(edge: Array, width: Array | None, df: standard.DegreesOfFreedom) -> Array:
    """An upper bound on each goal's own log probability, in float32."""
    # A goal at a time, the rows vectorise.
    goals = (edge.T, None if width is None else width.T)
    return lax.map(lambda goal: _one_goal(goal[0], goal[1], df), goals).T


def _one_goal(edge: Array, width: Array | None, df: standard.DegreesOfFreedom) -> Array:
    edge = edge.astype(jnp.float32)
    width = None if width is None else width.astype(jnp.float32)
    if df is None:
        return log_mass(edge, width, fast_log_tail)

    # The normal score with the same tail as t lies between u sqrt(1 - 1 / (2 df)) and u, where
    # u² = df log(1 + t² / df). Wallace, Ann. Math. Statist. 30, 1121 (1959).
    df = df.astype(jnp.float32)
    least = jnp.sqrt(1 - 1 / (2 * df))

    def normal_size(t: Array) -> Array:
        return jnp.sqrt(df * jnp.log1p(t * t / df) + 1e-12)

    low = normal_size(edge) * jnp.where(edge > 0, least, -1)
    if width is None:
        return fast_log_tail(low)
    between = log_mass(low, jnp.maximum(normal_size(edge + width) - low, 1e-6), fast_log_tail)
    rectangle = jnp.log(width) + standard.log_density(jnp.maximum(edge, 0) ** 2, 1, df)
    return jnp.minimum(between, rectangle)


def _sampled(
    prediction: Prediction, row_number: Array, box: Box, key: PRNGKeyArray, *, samples: int
) -> Float[Array, " rows"]:
    def share(part: Prediction, numbers: Array) -> Array:
        draws = densities.sample(part, numbers, key, n=samples)
        return jnp.mean(before_rounding(box, part.warp).holds(draws), axis=1, dtype=draws.dtype)

    return over_row_tiles(share, prediction, _SAMPLES_IN_A_TILE // samples, row_number)
