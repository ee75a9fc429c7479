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
from jaxpi.distribution.ends import Sides, radii_at, radius_to_hold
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
# In rows: for a bound within this many scales of every row, and for each unit by which the log
# scales' deviation passes the usual.
_TAIL_ROWS_OF_A_BOUND, _NEAR = 4.0, 2.5
_TAIL_ROWS_OF_UNEVENNESS, _USUAL_UNEVENNESS = 3.0, 0.25
_MOST_OUTPUTS_COUNTED, _MOST_UNSEEN = 4, 0.4


def match_quantiles(
    tails: Tails, scale: Float[Array, "rows outputs"], room: Sides, blended: bool
) -> tuple[Float[Array, " outputs"], Float[Array, ""]]:
    """What to multiply the scales by, and the degrees of freedom. `room` is to the bounds."""
    outputs, dtype = tails.residual.shape[1], tails.residual.dtype
    squared, _, measured = measured_distance(tails.corr, tails.residual)
    # An output with no residual at all is left out of the joint region.
    present = jnp.maximum(jnp.sum(~jnp.isnan(tails.residual).all(axis=0)), 1)
    joint = jnp.where(measured == present, jnp.sqrt(squared), jnp.nan)
    counts = jax.vmap(count_known)(jnp.vstack([tails.residual.T, joint]))
    outputs_a_row = counts[:-1].sum() / jnp.maximum(jnp.sum(measured > 0), 1)
    rows = _effective_rows(counts[:-1].sum() / present, blended)
    unseen = _unseen_tail(~jnp.isnan(tails.residual), scale, room, rows, outputs_a_row)
    usual = 1 / tails.df + (_TAIL_ROWS + blended * _TAIL_ROWS_OF_A_MIX) / rows + unseen

    def log_quantiles(own: Array, level: float) -> Array:
        # The region of one output is its interval.
        distances = jnp.vstack([own.T, jnp.where(present == 1, jnp.nanmax(own, axis=1), joint)])
        found = jax.vmap(order_statistic)(distances, (counts + 1) * level - 1)
        return jnp.log(jnp.maximum(jnp.nan_to_num(found), 1e-2))

    inner, outer = _LEVELS.tolist()
    # Only the outer level is judged by one-sided intervals: the inner one's would be too noisy.
    expected = radii_at(jnp.asarray(outer, dtype), jnp.maximum(1 / usual, _DFS[-1].item()))
    middle = log_quantiles(jnp.abs(tails.residual), inner)
    # Between the two levels, the log radius grows by about as much as 1 / df does.
    far = log_quantiles(radius_to_hold(tails.residual, expected, room), outer) + unseen
    sizes = np.arange(1, outputs + 1)[None, :, None]
    log_radii = np.log(sizes * stats.f.ppf(_LEVELS, sizes, _DFS[:, None, None])) / 2
    size_index = jnp.append(jnp.zeros(outputs, present.dtype), present - 1)
    excess = jnp.stack([middle, far], axis=1)[None] - jnp.asarray(log_radii, dtype)[:, size_index]
    # The joint region counts as much as all the outputs together.
    shares = jnp.append(jnp.full(outputs, 1 / present), 1) * jnp.sqrt(present) / 2
    weight = (counts * shares)[None, :, None] / _NOISE[None, None]
    log_stretch = jnp.sum(weight * excess, axis=(1, 2)) / (weight.sum() + 1)
    misfit = jnp.sum(weight * (excess - log_stretch[:, None, None]) ** 2, axis=(1, 2))
    best = jnp.argmin(misfit + ((1 / _DFS - usual) / _TAIL_STD) ** 2)
    optimism = _OPTIMISM + _OPTIMISM_AN_OUTPUT * outputs_a_row + blended * _OPTIMISM_OF_A_MIX
    # An output that is seldom measured is overfitted more than the others are.
    own_rows = jnp.where(counts[:-1] > 0, _effective_rows(counts[:-1], blended), rows)
    stretch = jnp.exp(log_stretch[best] + optimism / own_rows)
    return stretch.astype(dtype), jnp.asarray(_DFS, dtype)[best]


def _effective_rows(count: Array, blended: bool) -> Array:
    rows = jnp.maximum(count, 4)
    faded = _FEW_ROWS * (rows / _FEW_ROWS) ** _FADING_OF_A_MIX
    return jnp.minimum(rows, faded) if blended else rows


def _unseen_tail(
    known: Array, scale: Array, room: Sides, rows: Array, outputs_a_row: Array
) -> Float[Array, ""]:
    """How much higher 1 / df is on new rows than on held-out ones.

    Errors beside a bound are skewed away from it, and scales that differ much between rows are
    partly fitted to chance. A row can be spoilt by any of its outputs.
    """
    near = jnp.mean(jnp.minimum(*room) < _NEAR, where=known, dtype=scale.dtype)
    unevenness = jnp.nanmean(jnp.std(jnp.log(scale), axis=0, where=known)) - _USUAL_UNEVENNESS
    in_rows = jnp.fmax(_TAIL_ROWS_OF_A_BOUND * near + _TAIL_ROWS_OF_UNEVENNESS * unevenness, 0)
    each = in_rows / jnp.maximum(rows, _FEW_ROWS)
    return jnp.minimum(each * jnp.minimum(outputs_a_row, _MOST_OUTPUTS_COUNTED), _MOST_UNSEEN)
