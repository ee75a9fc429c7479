"""Acquisitions for one objective: an output, or a weighted sum of outputs."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxpi.acquisition import genz
from jaxpi.acquisition.feasibility import log_probability_ceiling
from jaxpi.acquisition.goals import (
    FAR,
    Box,
    Goals,
    box_for,
    latent_box,
    standardise,
)
from jaxpi.acquisition.tail_masses import fast_tail_inverse, log_excess
from jaxpi.acquisition.utility import Draws
from jaxpi.acquisition.warped_gain import (
    latent_best,
    log_gain,
    log_improves,
    log_sampled,
    single_output,
)
from jaxpi.base.checks import directions
from jaxpi.base.precision import as_floats, is_traced
from jaxpi.base.types import ByName
from jaxpi.distribution import standard
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_rows

Objective = Hashable | ByName
"""An output's name or position, or `{output: weight}`. None is the only output."""

_CONSTRAINED_POINTS = 512
# In the logarithm: what an estimate may err by, and what rounding may move a ceiling by.
_ERROR, _ROUNDING = 0.1, 1e-3
# So many draws that gain are better than the estimate without draws, which is poor for a sum.
_HITS_FOR_ONE, _HITS_FOR_A_SUM = 16, 2


def log_expected_improvement(
    prediction: Prediction,
    best: ArrayLike,
    output: Objective = None,
    *,
    maximize: bool = True,
    goals: Goals | None = None,
) -> Float[Array, "*rows"]:
    """log E[max(f - best, 0)] for the objective f, or log E[max(best - f, 0)] to minimise.

    With `goals`, an outcome that misses any of them counts as no improvement, and the correlation
    between f and those outputs is taken into account. Reference: Jones, Schonlau and Welch (1998).

    Args:
        prediction: The predictions for some rows.
        best: The value to beat.
        output: The objective: an output, or `{output: weight}`. None is the only output.
        maximize: Whether higher is better.
        goals: Constraints, as `{output: (low, high)}`.

    Returns:
        A logarithm for each row.

    Examples:
        >>> np.exp(acquisition.log_expected_improvement(p, best=0.0, output="a")).round(3)
        array([0.399, 0.399])
    """
    box = None if goals is None else box_for(prediction, goals)
    shared = [*_oriented(prediction, best, output, maximize), box]
    if prediction.warp is not None:
        return over_rows(_warped_gain, prediction, shared=shared, single=_is_single(output))
    return over_rows(_plain_gain, prediction, shared=shared)


def log_improvement_ceiling(
    prediction: Prediction,
    best: ArrayLike,
    output: Objective = None,
    *,
    maximize: bool = True,
    goals: Goals,
) -> Float[Array, "*rows"]:
    """A cheap number that `log_expected_improvement` of one output never exceeds."""
    shared = [*_oriented(prediction, best, output, maximize), box_for(prediction, goals)]
    return over_rows(_ceiling, prediction, shared=shared)


def ceiling_of(function: object) -> Callable[[Prediction], Array] | None:
    """Only one output's improvement within goals has one. It is slow to integrate."""
    if not (isinstance(function, functools.partial) and function.func is log_expected_improvement):
        return None
    given = function.keywords
    if given.get("goals") is None or not _is_single(given.get("output")):
        return None
    return functools.partial(log_improvement_ceiling, **given)


def log_probability_of_improvement(
    prediction: Prediction, best: ArrayLike, output: Objective = None, *, maximize: bool = True
) -> Float[Array, "*rows"]:
    """log P(f > best), or log P(f < best) to minimise.

    Args:
        prediction: The predictions for some rows.
        best: The value to beat.
        output: The objective: an output, or `{output: weight}`. None is the only output.
        maximize: Whether higher is better.

    Returns:
        A logarithm for each row.

    Examples:
        >>> np.exp(acquisition.log_probability_of_improvement(p, 1.0, "a")).round(2)
        array([0.16, 0.16])
    """
    shared = _oriented(prediction, best, output, maximize)
    if prediction.warp is not None:
        return over_rows(_warped_improves, prediction, shared=shared, single=_is_single(output))
    return over_rows(_log_improves, prediction, shared=shared)


def confidence_bound(
    prediction: Prediction,
    output: Objective = None,
    *,
    beta: ArrayLike = 2.0,
    maximize: bool = True,
) -> Float[Array, "*rows"]:
    """mean + beta * std of the objective; to minimise, -(mean - beta * std).

    It stops at the outputs' own bounds.

    Args:
        prediction: The predictions for some rows.
        output: The objective: an output, or `{output: weight}`. None is the only output.
        beta: How many standard deviations of optimism.
        maximize: Whether higher is better.

    Returns:
        A score for each row.

    Examples:
        >>> acquisition.confidence_bound(p, {"a": 1, "b": 1}, beta=1).round(2)
        array([1.73, 1.  ])
    """
    weights = objective_weights(
        output, prediction.output_names, prediction.latent.mean.shape[-1], maximize
    )
    return over_rows(_bound, prediction, shared=[weights, _finite_number("beta", beta)])


def objective_weights(output: Objective, names: OutputNames, count: int, maximize: bool) -> Array:
    """The weights of the outputs in a sum that is to be maximised."""
    output = dict(output.items()) if hasattr(output, "items") else output
    if output is None and count > 1:
        raise ValueError(f"There are {count} outputs. Name one, or give {{output: weight}}.")
    if not isinstance(output, Mapping | Hashable):
        raise TypeError(f"output must be one output, or {{output: weight}}; got {output!r}.")
    terms = output if isinstance(output, Mapping) else {0 if output is None else output: 1.0}
    indices = output_indices(list(terms), names, count)
    weights = sum(
        np.eye(count)[index] * _finite_number("A weight", weight)
        for index, weight in zip(indices, terms.values(), strict=True)
    )
    if not is_traced(weights) and not np.any(weights):
        raise ValueError("Every weight is zero.")
    return cast(Array, weights * directions(maximize).item())


def _is_single(output: Objective) -> bool:
    return not hasattr(output, "items") or len(list(output.items())) == 1


def _finite_number(name: str, value: object) -> Array:
    number = as_floats(value)
    if number.ndim or not (is_traced(number) or np.isfinite(number)):
        raise ValueError(f"{name} must be one finite number; got {value!r}.")
    return number


def _oriented(
    prediction: Prediction, best: ArrayLike, output: Objective, maximize: bool
) -> list[Array]:
    weights = objective_weights(
        output, prediction.output_names, prediction.latent.mean.shape[-1], maximize
    )
    return [weights, _finite_number("best", best) * directions(maximize).item()]


def _project(prediction: Prediction, weights: Array) -> tuple[Array, Array, Array]:
    """The objective's mean, its standard deviation, and its correlation with each output."""
    parts = weights[None] * prediction.std
    largest = jnp.max(jnp.abs(parts), axis=1, keepdims=True)
    shared = jnp.sum(prediction.corr * (parts / largest)[:, None, :], axis=2)
    spread = jnp.sqrt(jnp.maximum(jnp.sum(shared * parts / largest, axis=1, keepdims=True), 1e-12))
    mean = jnp.sum(weights[None] * prediction.mean, axis=1)
    return mean, (largest * spread)[:, 0], shared / spread


def _shortfall(prediction: Prediction, weights: Array, best: Array) -> tuple[Array, Array, Array]:
    mean, std, corr = _project(prediction, weights)
    scale = std * standard.scale_per_std(prediction.df)
    return jnp.clip((best - mean) / scale, -FAR, FAR), scale, corr


def _bound(prediction: Prediction, weights: Array, beta: Array) -> Array:
    mean, std, _ = _project(prediction, weights)
    if prediction.warp is None:
        return mean + beta * std
    low, high = prediction.warp.low, prediction.warp.high
    least, most = (
        jnp.where(weights == 0, 0, jnp.where(weights > 0, *ends))
        for ends in ((low, high), (high, low))
    )
    return jnp.clip(mean + beta * std, jnp.sum(weights * least), jnp.sum(weights * most))


def _log_improves(prediction: Prediction, weights: Array, best: Array) -> Array:
    shortfall, _, _ = _shortfall(prediction, weights, best)
    return standard.log_tail(shortfall, prediction.df)


def _plain_gain(prediction: Prediction, weights: Array, best: Array, box: Box | None) -> Array:
    logs = _log_expected_improvement(prediction, weights, best, box)
    return logs if box is None else jnp.minimum(logs, _most_gain(prediction, weights, best, box))


def _most_gain(prediction: Prediction, weights: Array, best: Array, box: Box) -> Array:
    """The log gain if the goals were met in just those outcomes that gain the most."""
    prediction, weights, best, box = lax.stop_gradient((prediction, weights, best, box))
    log_chance = log_probability_ceiling(prediction, box)
    # Under an even chance, a t's quantile lies beyond the normal's, so the normal's serves both.
    quantile = fast_tail_inverse(log_chance.astype(jnp.float32)).astype(log_chance.dtype)
    least = jnp.where(log_chance < np.log(0.5), jnp.minimum((1 - _ROUNDING) * quantile, FAR), -FAR)
    if prediction.warp is not None:
        return log_gain(*single_output(prediction, weights), best, least) + _ERROR
    (shortfall, scale, _), df = _shortfall(prediction, weights, best), prediction.df
    start = jnp.maximum(shortfall, least)
    up_to_start = jnp.log(start - shortfall) + standard.log_tail(start, df)
    return jnp.log(scale) + jnp.logaddexp(log_excess(start, df), up_to_start) + _ERROR


def _ceiling(prediction: Prediction, weights: Array, best: Array, box: Box) -> Array:
    most = _most_gain(prediction, weights, best, box)
    return jnp.where(jnp.isfinite(most), most + _ROUNDING * (1 + jnp.abs(most)), most)


def _log_expected_improvement(
    prediction: Prediction, weights: Array, best: Array, box: Box | None
) -> Array:
    shortfall, scale, shared = _shortfall(prediction, weights, best)
    if box is None:
        return jnp.log(scale) + log_excess(shortfall, prediction.df)
    edge, width, sign = standardise(prediction, box)
    link = (shared[:, box.outputs] * sign)[:, :, None]
    among_goals = genz.mirrored_correlation(prediction.corr, box.outputs, sign)
    corr = jnp.block([[among_goals, link], [link.swapaxes(1, 2), jnp.ones_like(link[:, :1])]])
    edge = jnp.column_stack([edge, shortfall])
    if width is not None:
        width = jnp.column_stack([width, jnp.full_like(shortfall, 3 * FAR)])
    integral = genz.log_integral(edge, width, corr, prediction.df, _CONSTRAINED_POINTS, excess=True)
    return jnp.log(scale) + integral


def _warped_improves(prediction: Prediction, weights: Array, best: Array, *, single: bool) -> Array:
    if single:
        return log_improves(*single_output(prediction, weights), best)
    rare = _log_improves(_by_moments(prediction), weights, best)
    return log_sampled(
        prediction, lambda draws: _weighted_sum(draws, weights) > best, rare, _HITS_FOR_A_SUM
    )


def _warped_gain(
    prediction: Prediction, weights: Array, best: Array, box: Box | None, *, single: bool
) -> Array:
    def gain(draws: Draws) -> Array:
        output = jnp.argmax(jnp.abs(weights))
        value = weights[output] * draws.of(output) if single else _weighted_sum(draws, weights)
        excess = jnp.maximum(value - best, 0)
        return excess if box is None else jnp.where(draws.meet(box), excess, 0)

    if not single:
        rare = _log_expected_improvement(_by_moments(prediction), weights, best, box)
        return log_sampled(prediction, gain, rare, _HITS_FOR_A_SUM)
    one, warp, weight = single_output(prediction, weights)
    logs = log_gain(one, warp, weight, best)
    if box is None:
        return logs
    # The share of the gain that meets the goals is much the same on the latent scale.
    start = jnp.maximum(latent_best(warp, weight, best)[0], -FAR)
    within, whole = (
        _log_expected_improvement(prediction.latent, jnp.sign(weights), start, goals)
        for goals in (latent_box(box, prediction.warp), None)
    )
    estimate = log_sampled(prediction, gain, logs + jnp.minimum(within - whole, 0), _HITS_FOR_ONE)
    return jnp.minimum(estimate, _most_gain(prediction, weights, best, box))


def _weighted_sum(draws: Draws, weights: Array) -> Float[Array, "rows draws"]:
    return jnp.sum(draws.whole() * weights[None, None], axis=2)


def _by_moments(prediction: Prediction) -> Prediction:
    return Prediction(prediction.mean, prediction.std, prediction.corr, prediction.tails)
