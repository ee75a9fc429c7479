"""Mean, standard deviation and correlation of outputs that have a warp, by quadrature."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxpi.distribution import standard
from jaxpi.distribution.elimination import identity_like, outer
from jaxpi.distribution.warp import Warp

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

# Equal steps in asinh(t) follow both the middle of a Student t and its tails.
_STEPS = np.linspace(-4.5, 4.5, 31)
_LEAST_SPREAD = 1e-6


class _Alone(NamedTuple):
    """One output's moments, and the shares of its deviation in the multiple and the remainder."""

    mean: Float[Array, " rows"]
    std: Float[Array, " rows"]
    straight: Float[Array, " rows"]
    rest: Float[Array, " rows"]


def warped_moments(prediction: "Prediction") -> tuple[Array, Array, Array]:
    """Each output is a multiple of its latent value plus a remainder.

    The multiples correlate as the latent values do. The remainders are taken to correlate as their
    squares would.
    """
    latent, df = prediction.latent, prediction.df

    def of_output(parts: tuple[Warp, Array, Array]) -> _Alone:
        warp, mean, std = parts
        linear = ((warp.power == 1) & jnp.isinf(warp.low) & jnp.isinf(warp.high))[0]
        unchanged = _Alone(mean, std, jnp.ones_like(mean), jnp.zeros_like(mean))
        return lax.cond(linear, lambda: unchanged, partial(_by_quadrature, warp, mean, std, df))

    # With the rows as the last axis, every step vectorises.
    each = jax.tree.map(lambda array: array[:, None], prediction.warp)
    alone = lax.map(of_output, (each, latent.mean.T, latent.std.T))
    mean, std, straight, rest = (array.T for array in alone)
    shared = 0 if df is None else 1 / jnp.maximum(df - 1, 3)
    corr = outer(straight) * latent.corr + outer(rest) * (shared + (1 - shared) * latent.corr**2)
    return mean, std, jnp.where(identity_like(corr) > 0, 1, corr)


def _by_quadrature(warp: Warp, mean: Array, std: Array, df: standard.DegreesOfFreedom) -> _Alone:
    t = jnp.asarray(np.sinh(_STEPS), mean.dtype)
    weight = jnp.exp(standard.log_density(t**2, 1, df)) * jnp.sqrt(1 + t**2)
    weight /= weight.sum()
    t_std, mean_size = jnp.sqrt(jnp.sum(weight * t**2)), jnp.sum(weight * jnp.abs(t))
    centre, step = warp.outputs(mean), warp.slope(mean) * std
    scale = std * standard.scale_per_std(df)

    def at_nodes(warp: Warp) -> Array:
        # Measured from the centre in steps, so that no square overflows or cancels.
        z = mean[None] + scale[None] * t[:, None]
        return (warp.outputs(z) - centre[None]) * (1 / step)[None]

    def with_power(power: float) -> Callable[[], Array]:
        return lambda: at_nodes(warp._replace(power=jnp.full_like(warp.power, power)))

    # With the power a constant, XLA computes only its own formula.
    y = lax.switch((2 * warp.power[0]).astype(int), [with_power(p) for p in (0, 0.5, 1)])
    shares = jnp.stack([weight, weight * t, weight * (jnp.abs(t) - mean_size)])
    with jax.default_matmul_precision("highest"):
        (shift, along, curve), square = shares @ y, weight @ y**2
    spread = jnp.sqrt(jnp.maximum(square - shift**2, 0) + _LEAST_SPREAD**2)
    straight = jnp.clip(along / (spread * t_std), -1, 1)
    return _Alone(
        mean=centre + step * shift,
        # Dividing by the grid's own deviation restores what it misses of a very heavy tail.
        std=step * spread / (t_std * standard.scale_per_std(df)),
        straight=straight,
        rest=jnp.sign(curve) * jnp.sqrt(jnp.maximum(1 - straight**2, 1e-12)),
    )
