"""The expectation of any function of the outputs, by quasi-random sampling."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, Bool, Float

from jaxpi.acquisition.feasibility import checked_count
from jaxpi.acquisition.goals import Box, latent_box
from jaxpi.base.quasi_random import sobol
from jaxpi.base.tiling import Strategy, on_any_backend
from jaxpi.distribution import standard
from jaxpi.distribution.densities import colour, scale_of
from jaxpi.distribution.elimination import eliminate
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_row_tiles, over_rows

POINTS = 1024
_CPU_DRAWS = 1 << 15
_WORDS_A_DRAW = 8

_Values = TypeVar("_Values")


class Draws(NamedTuple):
    """The same `white` draws, for each row of a prediction. Their `weights` average 1.

    One output at a time vectorises over the draws, and is several times as fast as `whole`.
    """

    prediction: Prediction
    white: Float[Array, "draws outputs"]
    weights: Float[np.ndarray, "1 draws"]

    def whole(self) -> Float[Array, "rows draws outputs"]:
        return colour(self.prediction, self.white[None])

    def of(self, output: Array) -> Float[Array, "rows draws"]:
        z, warp = self._latent(output), self.prediction.warp
        if warp is None:
            return z
        return jax.tree.map(jnp.asarray, warp).select(output[None]).outputs(z[:, :, None])[:, :, 0]

    def meet(self, box: Box) -> Bool[Array, "rows draws"]:
        box, met = latent_box(box, self.prediction.warp), jnp.array(True)
        for goal in range(len(box.outputs)):
            z = self._latent(box.outputs[goal])
            met &= (z >= box.low[goal]) & (z <= box.high[goal])
        return met

    def _latent(self, output: Array) -> Float[Array, "rows draws"]:
        latent = self.prediction.latent
        loadings = eliminate(latent.corr).factor[:, output]
        scores = jnp.matmul(loadings, self.white.T, precision="highest")
        return latent.mean[:, output][:, None] + scale_of(latent)[:, output][:, None] * scores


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
    value: Callable[[Draws], _Values],
    points: int,
) -> _Values:
    """Each row's weighted mean of `value`, which gives one or more arrays of (rows, draws)."""
    middle = prediction.latent.mean
    outputs, dtype = middle.shape[1], middle.dtype
    white, weights = _white_draws(points, outputs, prediction.df, dtype)

    def average(part: Prediction) -> _Values:
        values = value(Draws(part, white, weights))
        return jax.tree.map(lambda array: jnp.mean(weights * array.astype(dtype), axis=1), values)

    def in_tiles(strategy: Strategy) -> _Values:
        rows = strategy.rows_that_fit(_WORDS_A_DRAW * outputs * points)
        return over_row_tiles(
            average, prediction, rows if strategy.accelerator else _CPU_DRAWS // points
        )

    return on_any_backend(in_tiles)


def _white_draws(
    points: int, outputs: int, df: standard.DegreesOfFreedom, dtype: np.dtype
) -> tuple[Float[Array, "draws outputs"], Float[np.ndarray, "1 draws"]]:
    uniform = sobol(points, outputs + (df is not None))
    white = jnp.asarray(scipy.special.ndtri(uniform[-outputs:].T), dtype)
    if df is None:
        return white, np.ones_like(uniform[:1], dtype)
    # Much of a t's gain can lie in its far tail, so its large scales are drawn more often.
    # The weights are the slope of that squaring.
    levels, weights = uniform[0] ** 2, uniform[:1]
    scale = jnp.sqrt(df / 2 / standard.gamma_quantile(df / 2, jnp.asarray(levels, dtype)))
    return white * scale[:, None], (weights / weights.mean()).astype(dtype)


def _of_each_draw(prediction: Prediction, *, utility: Callable, points: int) -> Array:
    def one(y: Array) -> Array:
        value = jnp.asarray(utility(y))
        if value.ndim:
            raise ValueError(f"utility must return one number; it returned shape {value.shape}.")
        return value

    return expectation(prediction, lambda draws: jax.vmap(jax.vmap(one))(draws.whole()), points)
