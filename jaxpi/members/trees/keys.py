"""The order-preserving integers in which inputs are compared with thresholds."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int32

MISSING_KEY = np.int32(2**31 - 1)
"""The key of NaN. It exceeds every number's key, and adding one wraps it below them all."""


_INFINITY_BITS = 0x7F800000
_FEWEST_COLUMNS_FOR_STRIPS, _STRIP_ROWS = 32, 128


def threshold_keys(threshold: np.ndarray) -> np.ndarray:
    """Keys of float64 thresholds, rounded down so that float32 inputs compare as in float64."""
    with np.errstate(over="ignore", under="ignore"):
        nearest = threshold.astype(np.float32)
    bits = nearest.view(np.int32)
    return np.where(bits < 0, -(bits & 0x7FFFFFFF), bits) - (nearest > threshold)


def input_keys(x: Float[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Integers that order as `x` does in float32.

    XLA treats subnormal floats as zero and scikit-learn does not, so floats are never compared.
    """
    x = lax.stop_gradient(x)
    bits = lax.bitcast_convert_type(x.astype(jnp.float32), jnp.int32)
    size = bits & 0x7FFFFFFF
    if x.dtype == jnp.float64:
        subnormal = jnp.abs(x) < 2.0**-126
        size = jnp.where(subnormal, jnp.round(jnp.abs(x) * 2.0**149).astype(jnp.int32), size)
    return jnp.where(size > _INFINITY_BITS, MISSING_KEY, jnp.where(bits < 0, -size, size))


def column_keys(x: Float[Array, "rows features"]) -> Int32[Array, "features rows"]:
    """For a CPU. A wide tile is transposed a strip at a time, while the strip is in the cache."""
    rows, features = x.shape
    if features < _FEWEST_COLUMNS_FOR_STRIPS or rows % _STRIP_ROWS:
        return input_keys(x).T

    def add_strip(strip: Array, columns: Array) -> Array:
        start = strip * _STRIP_ROWS
        keys = input_keys(lax.dynamic_slice_in_dim(x, start, _STRIP_ROWS))
        return lax.dynamic_update_slice_in_dim(columns, keys.T, start, axis=1)

    return lax.fori_loop(0, rows // _STRIP_ROWS, add_strip, lax.empty((features, rows), jnp.int32))
