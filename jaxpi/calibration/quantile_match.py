"""Resize a fitted Student t until its own regions hold their share of the held-out rows.

Ranks would size each region exactly, but then the probabilities, which come from the t, would tell
another story. So the t's scale and degrees of freedom are fitted to those ranks instead.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from jaxpi.distribution.elimination import measured_distance
from jaxpi.distribution.order_statistics import count_known, order_statistic
from jaxpi.distribution.tails import Tails

_LEVELS = np.array([0.683, 0.95])
# The variance of the logarithm of each level's quantile, times the number of rows.
_NOISE = np.array([1.0, 2.0])
_DFS = 1 / np.linspace(1 / 50, 1 / 2.5, 39)
_TAIL_STD = 0.1
# The warp, the scales and any mix were fitted to these rows, so they look a little too close.
# These figures are in rows, and were set on held-out splits of lab tables.
_OPTIMISM, _OPTIMISM_AN_OUTPUT, _OPTIMISM_OF_A_MIX = 0.9, 0.3, 0.6
# A scale that is estimated from few rows makes the tails heavier.
_TAIL_ROWS, _TAIL_ROWS_OF_A_MIX = 2.0, 2.0
# A mix goes on fitting finer detail, so past this many rows both effects fade as a lower power.
_FEW_ROWS, _FADING_OF_A_MIX = 32, 0.7


def match_quantiles(tails: Tails, blended: bool) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """What to multiply the scales by, and the degrees of freedom."""
    outputs, dtype = tails.residual.shape[1], tails.residual.dtype
    squared, _, measured = measured_distance(tails.corr, tails.residual)
    joint = jnp.where(measured == outputs, jnp.sqrt(squared), jnp.nan)
    distances = jnp.vstack([jnp.abs(tails.residual).T, joint])
    counts = jax.vmap(count_known)(distances)

    def log_quantiles(distance: Array, count: Array) -> Array:
        found = jax.vmap(order_statistic, (None, 0))(distance, (count + 1) * _LEVELS - 1)
        return jnp.log(jnp.maximum(jnp.nan_to_num(found), 1e-2))

    dimensions = np.append(np.ones(outputs), outputs)[None, :, None]
    radii = np.sqrt(dimensions * stats.f.ppf(_LEVELS, dimensions, _DFS[:, None, None]))
    excess = jax.vmap(log_quantiles)(distances, counts)[None] - np.log(radii).astype(dtype)
    # The joint region counts as much as all the outputs together.
    shares = np.append(np.full(outputs, 1 / outputs), 1) * np.sqrt(outputs) / 2
    weight = (counts * shares)[None, :, None] / _NOISE[None, None]
    log_stretch = jnp.sum(weight * excess, axis=(1, 2)) / (weight.sum() + 1)
    misfit = jnp.sum(weight * (excess - log_stretch[:, None, None]) ** 2, axis=(1, 2))
    rows = jnp.maximum(counts[:-1].mean(), 4)
    if blended:
        rows = jnp.minimum(rows, _FEW_ROWS * (rows / _FEW_ROWS) ** _FADING_OF_A_MIX)
    usual = 1 / tails.df + (_TAIL_ROWS + blended * _TAIL_ROWS_OF_A_MIX) / rows
    best = jnp.argmin(misfit + ((1 / _DFS - usual) / _TAIL_STD) ** 2)
    optimism = _OPTIMISM + _OPTIMISM_AN_OUTPUT * outputs + blended * _OPTIMISM_OF_A_MIX
    stretch = jnp.exp(log_stretch[best] + optimism / rows)
    return stretch.astype(dtype), jnp.asarray(_DFS, dtype)[best]
