"""Improvement in the user's units, for a prediction that has a warp."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Float

from jaxpi.acquisition.goals import FAR
from jaxpi.acquisition.utility import Draws, expectation
from jaxpi.distribution import standard
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.warp import Warp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_FARTHEST = 8.0
_DRAWS = 4096


def single_output(prediction: Prediction, weights: Array) -> tuple[Prediction, Warp, Array]:
    """The latent prediction, warp and weight of the output that weighs most in an objective."""
    assert prediction.warp is not None
    latent, index = prediction.latent, jnp.argmax(jnp.abs(weights))[None]
    one = Prediction(
        latent.mean[:, index], latent.std[:, index], latent.corr[:, :1, :1], latent.tails
    )
    return one, jax.tree.map(jnp.asarray, prediction.warp).select(index), weights[index][0]


def latent_best(warp: Warp, weight: Array, best: Array) -> tuple[Array, Array]:
    """The latent value to pass, and the last one that gains more, signed to be maximised."""
    sign, to_beat = jnp.sign(weight), (best / weight)[None]
    ahead, behind = (
        jnp.where(sign > 0, a, b) for a, b in ((warp.high, warp.low), (warp.low, warp.high))
    )
    bounded = jnp.isfinite(ahead)
    end = jnp.where(bounded, sign * warp.latent(jnp.where(bounded, ahead, to_beat)), jnp.inf)
    start = jnp.where(sign * to_beat < sign * behind, -jnp.inf, sign * warp.latent(to_beat))
    return start[0], end[0]


def log_improves(one: Prediction, warp: Warp, weight: Array, best: Array) -> Float[Array, " rows"]:
    start, end = latent_best(warp, weight, best)
    logs = standard.log_tail(_standard_score(one, weight, start), one.df)
    return jnp.where(start < end, logs, -jnp.inf)


def log_gain(
    one: Prediction, warp: Warp, weight: Array, best: Array, least: Array | None = None
) -> Float[Array, " rows"]:
    """log E[max(weight × output - best, 0)], from outcomes beyond any `least` standard score.

    The nodes crowd where the density is greatest, and spread out along its tail. Past a bound the
    gain is constant, so that part is a plain tail probability.
    """
    start, end = latent_best(warp, weight, best)
    df, sign, scale = one.df, jnp.sign(weight), scale_of(one)
    first, last = (_standard_score(one, weight, edge)[:, None] for edge in (start, end))
    if least is not None:
        first, last = (jnp.maximum(edge, least[:, None]) for edge in (first, last))
    peak = jnp.clip(0, first, jnp.maximum(first, last))
    size = jnp.abs(peak)
    width = (
        1 / jnp.maximum(size, 1)
        if df is None
        else jnp.maximum((df + size**2) / ((df + 1) * jnp.maximum(size, 1)), 0.3)
    )
    low, high = (
        jnp.clip(jnp.arcsinh((t - peak) / width), -_FARTHEST, _FARTHEST) for t in (first, last)
    )
    half = jnp.maximum(high - low, 1e-12) / 2
    u = low + half * jnp.asarray(_NODES + 1, scale.dtype)[None]
    t = peak + width * jnp.sinh(u)
    gain = weight * warp.outputs((one.mean + sign * scale * t)[:, :, None])[:, :, 0] - best
    spacing = half * width * jnp.cosh(u) * jnp.asarray(_WEIGHTS, scale.dtype)[None]
    tiny = jnp.finfo(scale.dtype).tiny
    terms = jnp.log(jnp.maximum(gain, tiny)) + jnp.log(spacing) + standard.log_density(t**2, 1, df)

    bounded = jnp.isfinite(end)
    most = weight * warp.outputs(sign * jnp.where(bounded, end, 0)[None])[0] - best
    beyond = jnp.log(jnp.maximum(most, tiny)) + standard.log_tail(last, df)
    logs = special.logsumexp(jnp.hstack([terms, jnp.where(bounded, beyond, -jnp.inf)]), axis=1)
    return jnp.where(start < end, logs, -jnp.inf)


def log_sampled(
    prediction: Prediction,
    value: Callable[[Draws], Array],
    rare: Float[Array, " rows"],
    fewest_hits: int,
) -> Float[Array, " rows"]:
    """log E[value(y)] from draws, or the `rare` estimate where too few of them have any value."""

    def value_and_hit(draws: Draws) -> tuple[Array, Array]:
        found = value(draws)
        return found, (found > 0) / draws.weights

    mean, share_hit = expectation(prediction, value_and_hit, _DRAWS)
    enough = jnp.round(_DRAWS * share_hit) >= fewest_hits
    return jnp.where(enough, jnp.log(jnp.where(enough, mean, 1)), rare)


def _standard_score(one: Prediction, weight: Array, signed: Array) -> Float[Array, " rows"]:
    finite = jnp.isfinite(signed)
    gap = jnp.where(finite, signed, 0) - jnp.sign(weight) * one.mean
    return jnp.clip(jnp.where(finite, gap / scale_of(one), jnp.sign(signed) * FAR), -FAR, FAR)[:, 0]
