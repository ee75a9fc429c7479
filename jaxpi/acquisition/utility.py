"""The expectation of any function of the outputs, by quasi-random sampling."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import scipy.special
from jaxtyping import Array, Float

from jaxpi.acquisition.feasibility import checked_count
from jaxpi.base.quasi_random import sobol
from jaxpi.base.tiling import Strategy, on_any_backend
from jaxpi.distribution import standard
from jaxpi.distribution.densities import colour
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_row_tiles, over_rows

POINTS = 1024
_CPU_DRAWS = 1 << 15
_WORDS_A_DRAW = 8

_Values = TypeVar("_Values")


def expected_utility(
    prediction: Prediction,
    utility: Callable[[Float[Array, " outputs"]], Float[Array, ""]],
    *,
    points: int = POINTS,
) -> Float[Array, "*rows"]:
    """E[utility(y)], for a JAX function of one vector of outputs, over `points` Sobol draws.

    It compiles once for each function object, so define `utility` outside a loop.

    Args:
        prediction: The predictions for some rows.
        utility: From a vector of outputs to one number.
        points: How many quasi-random points to average over.

    Returns:
        A number for each row.

    Examples:
        >>> acquisition.expected_utility(p, lambda y: y[0] * y[1]).round(1)
        array([ 0.5, -0.5])
    """
    return over_rows(_of_each_draw, prediction, utility=utility, points=checked_count(points))


def expectation(
    prediction: Prediction,
    value: Callable[[Float[Array, "rows draws outputs"]], _Values],
    points: int,
) -> _Values:
    """Each row's mean of `value`, which gives one or more arrays of (rows, draws)."""
    middle, df = prediction.latent.mean, prediction.df
    outputs, dtype = middle.shape[1], middle.dtype
    uniform = sobol(points, outputs + (df is not None))
    white = jnp.asarray(scipy.special.ndtri(uniform[-outputs:].T), dtype)
    if df is not None:
        white *= jnp.sqrt(df / 2 / standard.gamma_quantile(df / 2, jnp.asarray(uniform[0], dtype)))[
            :, None
        ]

    def average(part: Prediction) -> _Values:
        values = value(colour(part, white[None]))
        return jax.tree.map(lambda array: jnp.mean(array.astype(dtype), axis=1), values)

    def in_tiles(strategy: Strategy) -> _Values:
        rows = strategy.rows_that_fit(_WORDS_A_DRAW * outputs * points)
        return over_row_tiles(
            average, prediction, rows if strategy.accelerator else _CPU_DRAWS // points
        )

    return on_any_backend(in_tiles)


def _of_each_draw(prediction: Prediction, *, utility: Callable, points: int) -> Array:
    def one(y: Array) -> Array:
        value = jnp.asarray(utility(y))
        if value.ndim:
            raise ValueError(f"utility must return one number; it returned shape {value.shape}.")
        return value

    return expectation(prediction, jax.vmap(jax.vmap(one)), points)
