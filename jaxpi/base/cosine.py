"""cos(2πt). On a CPU, XLA's cosine is not vectorised, and is slower than the products around it."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxpi.base.polynomial import polynomial

# In the square of t, between -½ and ½, to float32's precision.
_SERIES = Chebyshev.interpolate(lambda square: np.cos(math.tau * np.sqrt(square)), 6, (0, 0.25))
_TERMS = _SERIES.convert(kind=Polynomial).coef.astype(float).tolist()


def cosine_of_turns(turns: Array) -> Array:
    if turns.dtype != jnp.float32:
        return jnp.cos(math.tau * turns)
    return polynomial(_TERMS, (turns - jnp.round(turns)) ** 2)
