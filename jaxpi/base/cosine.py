"""cos(2πt). On a CPU, XLA's cosine is not vectorised, and is slower than the products around it."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

# In the square of t, between -½ and ½, to float32's precision. The highest term is first.
_SERIES = Chebyshev.interpolate(lambda square: np.cos(math.tau * np.sqrt(square)), 6, (0, 0.25))
_TERMS = _SERIES.convert(kind=Polynomial).coef[::-1].tolist()


def cosine_of_turns(turns: Array) -> Array:
    if turns.dtype != jnp.float32:
        return jnp.cos(math.tau * turns)
    square, result = (turns - jnp.round(turns)) ** 2, _TERMS[0]
    for term in _TERMS[1:]:
        result = result * square + term
    return result
