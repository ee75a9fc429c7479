"""A quick guess at the probability of several goals, for ordering the field of a race.

The goals are taken one by one. After each, the other outputs are treated as normal again, with the
mean and covariance that they have where it is met. That is the method of Mendell and Elston.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxpi.acquisition.goals import FAR
from jaxpi.acquisition.tail_masses import fast_hazard, fast_log_tail, log_mass
from jaxpi.distribution import standard
from jaxpi.distribution.elimination import SMALLEST_PIVOT

MOST_GOALS = 6
"""Beyond this, compilation grows steeply, and a draft's few trees say little of the correlation."""

_NARROWEST = 1e-6


class _Interval(NamedTuple):
    """From `edge` to `edge + width`, `mirrored` where its middle would be below zero."""

    edge: Array
    width: Array | None
    mirrored: Array | None


def log_guess(
    edge: Float[Array, "rows goals"],
    width: Float[Array, "rows goals"] | None,
    corr: Float[Array, "rows goals goals"],
    df: standard.DegreesOfFreedom,
) -> Float[Array, " rows"]:
    """About log P(edge < Z < edge + width), for a standard normal or Student Z. In float32."""
    # With the rows last, they vectorise.
    low, cov = _normal_score(edge.T, df), corr.transpose(1, 2, 0).astype(jnp.float32)
    span = None
    if width is not None:
        span = width.T if df is None else _normal_score((edge + width).T, df) - low
        span = jnp.maximum(span.astype(jnp.float32), _NARROWEST)
    intervals = []
    # Unrolled over ever smaller arrays, this is several times as fast as a loop.
    for goal in range(len(low)):
        scale = lax.rsqrt(jnp.maximum(cov[0, 0], SMALLEST_PIVOT))
        start = jnp.clip(low[0] * scale, -FAR, FAR)
        intervals.append(_mirrored(start, None if span is None else span[goal] * scale))
        mean, narrowing = _moments_within(intervals[-1])
        column = cov[0, 1:] * scale[None]
        low = low[1:] - column * mean[None]
        cov = cov[1:, 1:] - column[:, None] * (column * narrowing[None])[None]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *intervals)
    return lax.map(lambda one: log_mass(one.edge, one.width, fast_log_tail), stacked).sum(axis=0)


def _normal_score(score: Array, df: standard.DegreesOfFreedom) -> Array:
    """Nearly the one with the same tail."""
    score = score.astype(jnp.float32)
    if df is None:
        return score
    df = df.astype(jnp.float32)
    return jnp.sign(score) * jnp.sqrt((df - 0.5) * jnp.log1p(score * score / df))


def _mirrored(low: Array, width: Array | None) -> _Interval:
    if width is None:
        return _Interval(low, None, None)
    below = low + width / 2 < 0
    return _Interval(jnp.where(below, -low - width, low), width, below)


def _moments_within(interval: _Interval) -> tuple[Array, Array]:
    """About a normal's mean within it, and the share of its variance that is then gone."""
    edge, width, mirrored = interval
    mean = fast_hazard(edge)
    narrowing = jnp.clip(mean * (mean - edge), 0, 1)
    if width is None or mirrored is None:
        return mean, narrowing
    # Over a narrow interval the density is flat.
    mean = jnp.minimum(mean, edge + width / 2)
    return jnp.where(mirrored, -mean, mean), jnp.maximum(narrowing, 1 - width**2 / 12)
