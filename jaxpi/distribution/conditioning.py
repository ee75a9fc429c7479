"""What the leading outputs' values say of the others."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxpi.distribution import standard
from jaxpi.distribution.covariance import split_covariance
from jaxpi.distribution.densities import Values, scale_of
from jaxpi.distribution.elimination import SMALLEST_PIVOT, eliminate, outer
from jaxpi.distribution.standard import DegreesOfFreedom
from jaxpi.distribution.tails import Tails

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

# As a share of the deviation that an output had before.
_LEAST_STD = 1e-3
# In scales. Further out, the moments of a tail would be lost to rounding.
_FARTHEST_EDGE = 30.0

_Moments = tuple[Values, Values, Float[Array, "rows outputs outputs"]]
_State = tuple[Values, Float[Array, "rows outputs outputs"], DegreesOfFreedom]


def condition(prediction: "Prediction", values: Float[Array, "rows known"]) -> _Moments:
    """Mean, standard deviation and correlation of the other outputs, given the leading ones."""
    known, scale, df = values.shape[-1], scale_of(prediction), prediction.df
    residual = (values - prediction.mean[:, :known]) / scale[:, :known]
    shift, stretch, corr = _given(prediction.corr, residual, df)
    std = scale[:, known:] * stretch / standard.scale_per_std(None if df is None else df + known)
    return prediction.mean[:, known:] + scale[:, known:] * shift, std, corr


def condition_with_bounds(
    prediction: "Prediction", values: Float[Array, "rows known"], sides: Float[Array, "rows known"]
) -> _Moments:
    """`condition`, where a side of -1 says only "at most this value", and +1 "at least".

    The outputs are taken one at a time, the exact ones first. The moments are right for one value
    on a bound. For more, the distribution is taken to have its usual shape again after each.
    """
    known, df = values.shape[-1], prediction.df
    residual = (values - prediction.mean[:, :known]) / prediction.std[:, :known]

    def take(state: _State, j: Array, exact: bool) -> _State:
        mean, cov, df = state
        std = jnp.sqrt(jnp.maximum(cov[:, j, j], SMALLEST_PIVOT))
        loading, value = cov[:, j] / std[:, None], (residual[:, j] - mean[:, j]) / std
        shift, left = (value, jnp.zeros_like(value)) if exact else _beyond(value, sides[:, j], df)
        # A surprise in one output widens a t's others.
        growth = jnp.ones_like(value) if df is None else (df - 2 + shift**2 + left) / (df - 1)
        shared = outer(loading)
        cov = (cov - shared) * growth[:, None, None] + shared * left[:, None, None]
        after = mean + loading * shift[:, None], cov, None if df is None else df + exact
        due = (sides[:, j] == 0) == exact
        return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(due, a, b), after, state)

    zeros = jnp.zeros_like(prediction.mean)
    state: _State = zeros, prediction.corr, None if df is None else df + zeros[:, 0]
    state = lax.fori_loop(0, known, lambda j, state: take(state, j, exact=True), state)
    mean, cov, _ = lax.fori_loop(0, known, lambda j, state: take(state, j, exact=False), state)
    stretch, corr = split_covariance(cov[:, known:, known:], shrink=0, floor=_LEAST_STD)
    std = prediction.std[:, known:]
    return prediction.mean[:, known:] + std * mean[:, known:], std * stretch, corr


@jax.jit(static_argnames="known")
def condition_tails(tails: Tails, known: int) -> Tails:
    """Condition each out-of-bag row on its own leading outputs. One that lacks them drops out."""
    shift, stretch, corr = _given(tails.corr, tails.residual[:, :known], tails.df)
    return Tails(tails.df + known, (tails.residual[:, known:] - shift) / stretch, corr)


def _given(corr: Array, residual: Array, df: DegreesOfFreedom) -> tuple[Array, ...]:
    known = residual.shape[-1]
    padded = jnp.pad(residual, [(0, 0), (0, corr.shape[-1] - known)])
    state = eliminate(corr, padded, steps=known)
    stretch, rest = split_covariance(state.remainder[:, known:, known:], shrink=0, floor=_LEAST_STD)
    if df is not None:
        stretch *= jnp.sqrt((df + jnp.sum(state.white**2, axis=-1, keepdims=True)) / (df + known))
    return -state.unexplained[:, known:], stretch, rest


def _beyond(edge: Array, side: Array, df: DegreesOfFreedom) -> tuple[Array, Array]:
    """The mean and variance, on one side of `edge`, of an output whose own are 0 and 1."""
    scale = standard.scale_per_std(df)
    start = side * edge / scale
    near = jnp.clip(start, -_FARTHEST_EDGE, _FARTHEST_EDGE) if df is None else start
    mean = jnp.exp(standard.log_density(near**2, 1, df) - standard.log_tail(near, df))
    if df is None:
        square = 1 + near * mean
    else:
        mean *= (df + near**2) / (df - 1)
        square = (df + (df - 1) * near * mean) / (df - 2)
    variance = jnp.maximum(square - mean**2, 0)
    return side * scale * jnp.maximum(mean, start), scale**2 * variance
