"""The fitted model as a pytree, and the pure function that predicts with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpi.base.forking import refuse_if_forked
from jaxpi.base.precision import is_traced
from jaxpi.base.tiling import Strategy, map_tiles, on_any_backend
from jaxpi.calibration.calibration import Calibration, Estimate, as_prediction, recalibrate
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.calibration.spread import Spread, as_spread
from jaxpi.distribution.prediction import Prediction
from jaxpi.members.ensemble import Ensemble, Tile

_Result = TypeVar("_Result")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Surrogate:
    """An ensemble and its calibration, as a pytree for `jaxpi.predict`. Its fields are private."""

    scaling: InputScaling
    ensemble: Ensemble
    calibration: Calibration


def predict(surrogate: Surrogate, x: Float[ArrayLike, "*rows features"]) -> Prediction:
    """The prediction distribution for numeric inputs: safe under `jit`, `vmap` and `scan`.

    With the default calibration, it is normal with the trees' mean and the covariance
    α_j α_k cov(t_j, t_k) (Folie and Hutchinson 2022, equation 2). `model.encode` turns a table
    into `x`. NaN is a missing input.

    Args:
        surrogate: A fitted model's `surrogate_`.
        x: Numeric inputs, as `model.encode` gives them.

    Returns:
        A `Prediction` that holds JAX arrays.

    Examples:
        >>> jax.jit(jaxpi.predict)(model.surrogate_, model.encode(X[:5])).cov.shape
        (5, 2, 2)
    """
    estimate = over_inputs(_estimate, surrogate, x)
    return as_prediction(jax.tree.map(jnp.asarray, surrogate.calibration), estimate)


def over_inputs(
    function: Callable[..., _Result], surrogate: Surrogate, x: ArrayLike, *shared: object
) -> _Result:
    """Call `function(ensemble, calibration, scaled rows, *shared)` on any leading shape."""
    refuse_if_forked()
    if not isinstance(surrogate, Surrogate):
        raise TypeError(f"Expected model.surrogate_; got a {type(surrogate).__name__}.")
    if hasattr(x, "columns"):
        raise TypeError("This function takes numeric arrays. Convert a table with model.encode(X).")
    x = jnp.asarray(x) if isinstance(x, jax.Array) or is_traced(x) else np.asarray(x)
    features = surrogate.ensemble.n_features
    if x.dtype.kind in "OUSc" or x.shape[-1:] != (features,):
        raise ValueError(
            f"x must be real numbers of shape (..., {features}); got {x.dtype} of shape {x.shape}. "
            "model.encode(X) gives the columns that the trees use."
        )
    shape = x.shape[:-1]
    scaled = surrogate.scaling.apply(cast(Array, x).reshape(math.prod(shape), features))
    if not len(scaled):
        scaled = jnp.zeros((1, features), jnp.float32)
    result = function(surrogate.ensemble, surrogate.calibration, scaled, *shared)
    return jax.tree.map(lambda a: a[: math.prod(shape)].reshape(shape + a.shape[1:]), result)


def estimate_tile(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> Estimate:
    return recalibrate(calibration, spread_tile(ensemble, calibration, x, strategy))


def spread_tile(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> Spread:
    if calibration.correlation == "jackknife":
        return as_spread(*ensemble.deviations(x, strategy), calibration.jackknife_matrix)
    return Spread(*ensemble.moments(x, strategy))


def over_tiles(
    function: Callable[[Tile, Strategy], _Result],
    ensemble: Ensemble,
    x: Array,
    words_a_row: int = 1,
) -> _Result:
    """Apply `function(tile, strategy)` to the rows of `x`, as suits the back end."""

    def in_tiles(strategy: Strategy) -> _Result:
        rows = min(ensemble.tile_rows(strategy), strategy.rows_that_fit(words_a_row))
        return map_tiles(lambda tile: function(tile, strategy), x, rows)

    return on_any_backend(in_tiles)


@jax.jit
def _estimate(ensemble: Ensemble, calibration: Calibration, x: Array) -> Estimate:
    return over_tiles(
        lambda tile, how: estimate_tile(ensemble, calibration, tile, how), ensemble, x
    )
