"""Which outputs may inform the parts of a Student calibration that all outputs share.

Sharing assumes that the outputs miss by about as many of their own deviations. One that is mostly
predicted exactly, such as a constant or a step, would shrink the regions of all the others.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxpi.distribution.order_statistics import quantile

_LEVEL = 0.683
# The usual misses of a lab table's outputs differ by a factor of 2.1 at most.
_LEAST_RATIO = 0.42


def informative_outputs(miss: Float[Array, "rows outputs"]) -> Bool[Array, " outputs"]:
    """`miss` is each held-out residual over its deviation, and NaN in blanks and padding."""
    usual = jax.vmap(quantile, (1, None))(jnp.abs(miss), jnp.asarray(_LEVEL, miss.dtype))
    # An output that misses by far more than its deviation does not make the others exact.
    return ~(usual < _LEAST_RATIO * jnp.minimum(jnp.nanmax(usual), 1))
