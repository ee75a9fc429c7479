"""The fitted model as a pytree, and the pure function that predicts with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxpi.base.forking import refuse_if_forked
from jaxpi.forest.arrays import Forest
from jaxpi.forest.moments import tree_values
from jaxpi.forest.strategy import Strategy, map_tiles, on_any_backend
from jaxpi.uncertainty.calibration import Calibration, as_prediction, recalibrate
from jaxpi.uncertainty.prediction import Prediction
from jaxpi.uncertainty.rowwise import is_traced
from jaxpi.uncertainty.spread import Spread, member_spread


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class InputScaling:
    """The trees see `x * 2**exponent - offset`. Both are 0 for a column that float32 can hold."""

    exponent: Int[Array, " features"]
    offset: Float[Array, " features"]

    def apply(self, x: Float[Array | np.ndarray, "rows features"]) -> Any:
        if isinstance(x, np.ndarray) and not is_traced(self):
            exponent, offset = np.asarray(self.exponent), np.asarray(self.offset)
            changed = np.flatnonzero((exponent != 0) | (offset != 0))
            with np.errstate(over="ignore", under="ignore"):
                scaled = x.astype(np.float32, order="C", copy=bool(len(changed)))
                if len(changed):
                    exact = np.ldexp(x[:, changed].astype(float), exponent[changed])
                    scaled[:, changed] = exact - offset[changed]
            return scaled
        return _scale_inputs(self, x)


@jax.jit
def _scale_inputs(scaling: InputScaling, x: Array) -> Array:
    x = x.astype(scaling.offset.dtype) if x.dtype != jnp.float32 else x
    power = jnp.ldexp(jnp.ones_like(scaling.offset), scaling.exponent)
    scaled = x.astype(power.dtype) * power[None] - scaling.offset[None]
    changed = (scaling.exponent != 0) | (scaling.offset != 0)
    return jnp.where(changed[None], scaled.astype(x.dtype), x)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Surrogate:
    """A forest and its calibration, as a pytree for `jaxpi.predict`. Its fields are private."""

    scaling: InputScaling
    forest: Forest
    calibration: Calibration


def predict(surrogate: Surrogate, x: Float[ArrayLike, "*rows features"]) -> Prediction:
    """The prediction distribution for numeric inputs: safe under `jit`, `vmap` and `scan`.

    With the default calibration, it is normal with the trees' mean and the covariance
    α_j α_k cov(t_j, t_k) (Folie and Hutchinson 2022, equation 2). `model.encode` turns a table
    into `x`. NaN is a missing input.
    """
    mean, std, corr = over_inputs(_predict, surrogate, x)
    return as_prediction(jax.tree.map(jnp.asarray, surrogate.calibration), mean, std, corr)


def over_inputs(kernel: Callable[..., Any], surrogate: Surrogate, x: Any, *shared: Any) -> Any:
    """Call `kernel(forest, calibration, scaled rows, *shared)` on inputs of any leading shape."""
    refuse_if_forked()
    if not isinstance(surrogate, Surrogate):
        raise TypeError(f"Expected model.surrogate_; got a {type(surrogate).__name__}.")
    if hasattr(x, "columns"):
        raise TypeError("This function takes numeric arrays. Convert a table with model.encode(X).")
    x = jnp.asarray(x) if isinstance(x, jax.Array) or is_traced(x) else np.asarray(x)
    features = surrogate.forest.n_features
    if x.dtype.kind in "OUSc" or x.shape[-1:] != (features,):
        raise ValueError(
            f"x must be real numbers of shape (..., {features}); got {x.dtype} of shape {x.shape}. "
            "model.encode(X) gives the columns that the trees use."
        )
    shape = x.shape[:-1]
    scaled = surrogate.scaling.apply(x.reshape(math.prod(shape), features))
    if not len(scaled):
        scaled = jnp.zeros((1, features), jnp.float32)
    result = kernel(surrogate.forest, surrogate.calibration, scaled, *shared)
    return jax.tree.map(lambda a: a[: math.prod(shape)].reshape(shape + a.shape[1:]), result)


def predict_tile(
    forest: Forest, calibration: Calibration, x: Float[Array, "rows features"], strategy: Strategy
) -> tuple[Array, Array, Array]:
    """Mean, standard deviation and correlation for one tile of scaled inputs."""
    leaves = strategy.leaves(forest, x)
    if calibration.correlation == "jackknife":
        spread = member_spread(tree_values(forest, leaves), calibration.jackknife_matrix)
    else:
        spread = Spread(*strategy.moments(forest, leaves))
    return recalibrate(calibration, spread)


def over_tiles(function: Callable[[Array, Strategy], Any], forest: Forest, x: Array) -> Any:
    """Apply `function(tile, strategy)` to the rows of `x`, as suits the back end."""
    return on_any_backend(
        lambda strategy: map_tiles(lambda t: function(t, strategy), x, strategy.tile_rows(forest))
    )


@jax.jit
def _predict(forest: Forest, calibration: Calibration, x: Array) -> tuple[Array, Array, Array]:
    return over_tiles(lambda tile, how: predict_tile(forest, calibration, tile, how), forest, x)
