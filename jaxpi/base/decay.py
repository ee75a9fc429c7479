"""exp(-r) for r ≥ 0. On a CPU, XLA's general one would add a fifth to a float32 kernel's time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxpi.base.polynomial import polynomial

# 2 to a power between -½ and ½, to float32's precision.
_TERMS = (
    Chebyshev.interpolate(np.exp2, 5, (-0.5, 0.5))
    .convert(kind=Polynomial)
    .coef.astype(float)
    .tolist()
)
_FLOAT32 = np.finfo(np.float32)


@jax.custom_jvp
def decay(r: Array) -> Array:
    """In float32 it falls no lower than the least normal number."""
    if r.dtype != jnp.float32:
        return jnp.exp(-r)
    power = jnp.maximum(r * -math.log2(math.e), _FLOAT32.minexp)
    whole = jnp.round(power)
    result = polynomial(_TERMS, power - whole)
    exponent = (whole.astype(jnp.int32) - _FLOAT32.minexp + 1) << _FLOAT32.nmant
    return result * lax.bitcast_convert_type(exponent, jnp.float32)


decay.defjvps(lambda change, result, _: -change * result)
