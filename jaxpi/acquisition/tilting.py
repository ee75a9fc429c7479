"""An upper bound on the probability of several goals, which knows how they pull against each other.

Genz's integrand is log-concave. Under an exponential tilt that levels it at one point, its value
there is its greatest, and so exceeds its mean. At the best point that is the minimax bound of
Botev, J. R. Stat. Soc. B 79 (2017). Any other point gives a bound too, and needs no search.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxpi.acquisition.tail_masses import fast_hazard, fast_log_tail
from jaxpi.distribution import standard
from jaxpi.distribution.elimination import SMALLEST_PIVOT

# The terms of a steep tilt nearly cancel. This share of its square covers float32's rounding.
_ROUNDING = 1e-6


class _Step(NamedTuple):
    """One goal, given that the harder ones are met. The rows are last, so that they vectorise.

    Attributes:
        goal: Which it is.
        column: Its column of the Cholesky factor, with `root` on the diagonal.
        low, point: Its edge, and its mean beyond that, in its own conditional deviations.
    """

    goal: Bool[Array, "goals rows"]
    column: Float[Array, "goals rows"]
    root: Float[Array, " rows"]
    low: Float[Array, " rows"]
    point: Float[Array, " rows"]


def log_bound(
    edge: Float[Array, "rows goals"],
    corr: Float[Array, "rows goals goals"],
    df: standard.DegreesOfFreedom,
) -> Float[Array, " rows"]:
    """At least log P(Z > edge), for a standard normal or Student Z. It may be NaN far out."""
    edge, corr = edge.T.astype(jnp.float32), corr.transpose(1, 2, 0).astype(jnp.float32)
    if df is None:
        return _normal_bound(edge, corr)[0]
    # A Student t is a normal over a random scale, in which the bound's logarithm is concave too.
    df = df.astype(jnp.float32)
    likely = jnp.sqrt(df / (df + jnp.maximum(edge.max(axis=0), 0) ** 2))
    bound, pull = _normal_bound(edge * likely[None], corr)
    slope = jnp.sum(pull * edge, axis=0)
    # Laplace's method averages that tangent over the scale. It errs upwards.
    mode = jnp.exp(-jnp.arcsinh(slope / (2 * df)))
    density = df * (jnp.log(mode) + (1 - mode**2) / 2) - jnp.log((1 + mode**2) / 2) / 2
    return bound + slope * (likely - mode) + density


def _normal_bound(edge: Array, corr: Array) -> tuple[Array, Array]:
    """The bound, and how fast it falls with each edge."""

    def level(pull: Array, step: _Step) -> tuple[Array, Array]:
        tilt = jnp.sum(step.column * pull, axis=0)
        low = step.low - tilt
        term = tilt * (tilt * (0.5 + _ROUNDING) - step.point) + fast_log_tail(low)
        return jnp.where(step.goal, (fast_hazard(low) / step.root)[None], pull), term

    pull, terms = lax.scan(level, jnp.zeros_like(edge), _hardest_first(edge, corr), reverse=True)
    return terms.sum(axis=0), pull


def _hardest_first(edge: Array, corr: Array) -> _Step:
    """A step for each goal. Each row has its own order, without which the bound is far looser."""
    place = lax.broadcasted_iota(jnp.int32, edge.shape, 0)

    def condition(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Step]:
        gap, cov = state
        pivots = jnp.stack([cov[goal, goal] for goal in range(len(gap))])
        roots = jnp.sqrt(jnp.maximum(pivots, SMALLEST_PIVOT))
        lows = gap / roots
        low = lows.max(axis=0)
        goal = place == jnp.where(lows == low[None], place, len(gap)).min(axis=0)[None]
        root, point = jnp.where(goal, roots, 0).sum(axis=0), fast_hazard(low)
        column = jnp.where(goal[:, None], cov, 0).sum(axis=0) / root[None]
        gap = jnp.where(goal, -jnp.inf, gap - column * point[None])
        return (gap, cov - column[:, None] * column[None]), _Step(goal, column, root, low, point)

    return lax.scan(condition, (edge, corr), length=len(edge))[1]
