"""Genz's separation of variables, in logs, on a fixed set of quasi-random points.

Each variable is drawn inside its own bounds given those before it, and the probabilities of those
bounds multiply. Reference: Genz, J. Comput. Graph. Stat. 1, 141 (1992).
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxpi.acquisition.goals import FAR
from jaxpi.acquisition.tail_masses import fast_log_tail, fast_tail_inverse, log_excess, log_mass
from jaxpi.base.quasi_random import sobol
from jaxpi.base.tiling import Strategy, map_tiles, on_any_backend
from jaxpi.distribution import standard
from jaxpi.distribution.elimination import eliminate

_CPU_TILE = 1 << 14
_ACCELERATOR_TILE = 1 << 23
_DUAL_SWEEPS = 4


def default_points(variables: int, student: bool) -> int:
    """Enough points for an RMS error well under 0.001."""
    return {1: 32, 2: 128, 3: 256}.get(variables - 1 + student, 512)


def log_integral(
    edge: Float[Array, "rows variables"],
    width: Float[Array, "rows variables"] | None,
    corr: Float[Array, "rows variables variables"],
    df: standard.DegreesOfFreedom,
    points: int,
    excess: bool = False,
) -> Float[Array, " rows"]:
    """log P(edge < Z < edge + width) for a standard normal or Student Z.

    With `excess`, each outcome is weighted by how far the last variable exceeds its edge. The sum
    is in float32, whose rounding is far below the integration error.
    """
    dimensions = edge.shape[1] - (df is None)
    uniform = jnp.asarray(sobol(points, dimensions), jnp.float32)
    gamma = None
    if df is not None:
        df = df.astype(jnp.float32)
        gamma, uniform = standard.gamma_quantile(df / 2, uniform[0]), uniform[1:]

    def integrate(tile: tuple) -> Array:
        edge, width, corr, order = _hardest_first(*tile)
        weighted = order == edge.shape[1] - 1 if excess else None
        return _integrate(edge, width, corr, weighted, uniform, df, gamma)

    batch = tuple(None if a is None else a.astype(jnp.float32) for a in (edge, width, corr))

    def in_tiles(strategy: Strategy) -> Array:
        values = _ACCELERATOR_TILE if strategy.accelerator else _CPU_TILE
        return map_tiles(integrate, batch, max(8, values // uniform.shape[1]))

    return on_any_backend(in_tiles).astype(edge.dtype)


def squared_distance_bound(edge: Array, corr: Array) -> Float[Array, " rows"]:
    """A lower bound on the squared Mahalanobis distance to the region beyond every edge.

    Coordinate ascent on the dual problem gives a valid bound after any number of steps.
    """
    variables = edge.shape[1]

    def ascend(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        multiplier, slack = state
        j = step % variables
        change = jnp.maximum(slack[:, j], -multiplier[:, j])
        return multiplier.at[:, j].add(change), slack - corr[:, j] * change[:, None]

    start = (jnp.zeros_like(edge), edge)
    multiplier, slack = lax.fori_loop(0, _DUAL_SWEEPS * variables, ascend, start)
    return jnp.maximum(jnp.sum(multiplier * (edge + slack), axis=1), 0)


def _hardest_first(
    edge: Array, width: Array | None, corr: Array
) -> tuple[Array, Array | None, Array, Array]:
    """Order each row's variables by their own probability, which cuts the variance most."""
    ease = log_mass(edge, width, fast_log_tail)
    order = jnp.argsort(lax.stop_gradient(ease), axis=1)
    rows = jnp.arange(len(edge), dtype=order.dtype)[:, None]
    return (
        edge[rows, order],
        None if width is None else width[rows, order],
        corr[rows[:, :, None], order[:, :, None], order[:, None, :]],
        order,
    )


def _integrate(
    edge: Array,
    width: Array | None,
    corr: Array,
    weighted: Array | None,
    uniform: Array,
    df: standard.DegreesOfFreedom,
    gamma: Array | None,
) -> Array:
    variables = edge.shape[1]
    factor = eliminate(corr).factor
    stretch, log_weight = _student_scales(edge, corr, df, gamma)
    total = jnp.zeros((len(edge), uniform.shape[1]), jnp.float32)
    draws: list[Array] = []
    for j in range(variables):
        shift = sum(factor[:, j, i, None] * draw for i, draw in enumerate(draws))
        own = factor[:, j, j, None]
        low = jnp.clip((edge[:, j, None] * stretch - shift) / own, -FAR, FAR)
        last = j == variables - 1
        span = None if width is None else jnp.minimum(width[:, j, None] * stretch / own, 3 * FAR)
        log_probability, draw = _truncated(low, span, None if last else uniform[j][None])
        if weighted is not None:
            if last:
                log_gain = log_excess(low, None)
            else:
                least = 1e-3 / jnp.maximum(low, 1)
                log_gain = log_probability + jnp.log(jnp.maximum(draw - low, least))
            log_gain += jnp.log(own / stretch)
            log_probability = jnp.where(weighted[:, j, None], log_gain, log_probability)
        total += log_probability
        draws.append(draw)
    return _log_mean(total, log_weight)


def _truncated(low: Array, span: Array | None, uniform: Array | None) -> tuple[Array, Array]:
    """The log probability of a normal interval, and the draw at each quantile of it."""
    if span is None:
        log_probability = fast_log_tail(low)
        if uniform is None:
            return log_probability, low
        return log_probability, fast_tail_inverse(log_probability + jnp.log(uniform))
    mirrored = low + span / 2 < 0
    low = jnp.where(mirrored, -(low + span), low)
    log_probability = log_mass(low, span, fast_log_tail)
    if uniform is None:
        return log_probability, low
    beyond = fast_log_tail(low)
    share = jnp.exp(jnp.minimum(log_probability - beyond, 0))
    draw = fast_tail_inverse(beyond + jnp.log1p(-share * jnp.where(mirrored, uniform, 1 - uniform)))
    draw = jnp.clip(draw, low, low + span)
    return log_probability, jnp.where(mirrored, -draw, draw)


def _student_scales(
    edge: Array, corr: Array, df: standard.DegreesOfFreedom, gamma: Array | None
) -> tuple[Array, Array | None]:
    """A Student t is a normal over a random scale. Returns its draws and their log weights.

    A distant goal is met only under rare scales, so they are drawn from a gamma distribution
    tilted by the normal's fall-off over that distance.
    """
    if df is None or gamma is None:
        return jnp.ones((1, 1), jnp.float32), None
    squared = lax.stop_gradient(squared_distance_bound(edge, corr))[:, None]
    variance = 2 * gamma[None] / (df + squared)
    return jnp.sqrt(variance), squared * variance / 2 - df / 2 * jnp.log1p(squared / df)


def _log_mean(terms: Array, log_weight: Array | None) -> Array:
    if log_weight is not None:
        terms = terms + log_weight
    top = lax.stop_gradient(jnp.max(terms, axis=1, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0)
    # expm1 keeps near-certain candidates apart.
    return top[:, 0] + jnp.log1p(jnp.mean(jnp.expm1(terms - top), axis=1))


def mirrored_correlation(corr: Array, outputs: Array, sign: Array) -> Array:
    """The correlation of the chosen outputs, each multiplied by its sign."""
    # With the rows last, each gather copies whole vectors.
    chosen = corr.transpose(1, 2, 0)[outputs][:, outputs]
    return (chosen * (sign.T[:, None] * sign.T[None])).transpose(2, 0, 1)
