"""The computations behind a prediction that has a warp. Each takes one axis of rows."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special
from jaxtyping import Array

from jaxpi.base.quasi_random import points_in_ball
from jaxpi.distribution import boxes, densities, ends, standard
from jaxpi.distribution.densities import scale_of
from jaxpi.distribution.elimination import eliminate
from jaxpi.distribution.warp import Warp

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

_POINTS_IN_A_REGION = 256


def as_latent(prediction: "Prediction", y: Array) -> Array:
    """A value on a bound stands for all the latent values beyond it, so it takes the likeliest."""
    warp, mean = _warp_of(prediction), prediction.latent.mean
    z, (low, high) = warp.latent(y), warp.bounds_beside(y)
    z = jnp.where(y == low, jnp.minimum(z, mean), z)
    return jnp.where(y == high, jnp.maximum(z, mean), z)


def interval(prediction: "Prediction", level: Array) -> tuple[Array, Array]:
    radii = ends.radii_at(level, prediction.df)
    return _ends_in_units(prediction, ends.reach(radii, _room(prediction)))


def joint_interval(prediction: "Prediction", level: Array) -> tuple[Array, Array]:
    reach = boxes.reach_within_bounds(prediction.latent, _room(prediction), level)
    return _ends_in_units(prediction, reach)


def contains(prediction: "Prediction", y: Array, level: Array) -> Array:
    if y.shape[1] == 1:
        low, high = interval(prediction, level)
        return ~((y < low) | (y > high))[:, 0]
    inside = densities.contains(prediction.latent, as_latent(prediction, y), level)
    return inside & _possible(prediction, y)


def mahalanobis(prediction: "Prediction", y: Array) -> Array:
    return densities.mahalanobis(prediction.latent, as_latent(prediction, y))


def log_prob(prediction: "Prediction", y: Array) -> Array:
    """A density in the outputs that are inside their bounds, times the chance of those on one.

    The outputs are taken one at a time, each given those before. That is exact for one value on a
    bound. For more, each later one is given a typical latent value of the earlier.
    """
    latent, warp = prediction.latent, _warp_of(prediction)
    z, blank, side = warp.latent(y), jnp.isnan(y), warp.side(y)
    inner = ~blank & (side == 0)
    z, scale = jnp.where(blank, latent.mean, z), scale_of(latent)
    log_stretch = jnp.sum(jnp.where(inner, jnp.log(scale * warp.slope(z)), 0), axis=1)

    order = jnp.argsort(jnp.abs(side) + 2 * blank, axis=1)
    rows = jnp.arange(len(y))[:, None]
    factor = eliminate(latent.corr[rows[:, :, None], order[:, :, None], order[:, None]]).factor
    side, blank = side[rows, order], blank[rows, order]

    def next_output(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        left, squared = state
        df = None if latent.df is None else latent.df + j
        widening = 1 if df is None else jnp.sqrt((df - j + squared) / df)
        own = factor[:, j, j] * widening
        t = left[:, j] / own
        outward = side[:, j] * t
        density = standard.log_density(t**2, 1, df) - jnp.log(own)
        term = jnp.where(side[:, j] == 0, density, standard.log_tail(outward, df))
        typical = side[:, j] * (outward + jnp.sqrt(outward**2 + 8 / np.pi)) / 2
        white = jnp.where(side[:, j] == 0, t, typical) * widening
        state = left - factor[:, :, j] * white[:, None], squared + white**2
        return state, jnp.where(blank[:, j], 0, term)

    start = ((z - latent.mean) / scale)[rows, order], jnp.zeros_like(log_stretch)
    _, terms = lax.scan(next_output, start, jnp.arange(y.shape[1]))
    return jnp.where(_possible(prediction, y), terms.sum(axis=0) - log_stretch, -jnp.inf)


def log_volume(prediction: "Prediction", level: Array) -> Array:
    """The latent ellipsoid's volume, times the average stretch of its points that are in bounds."""
    latent, warp = prediction.latent, _warp_of(prediction)
    ball = points_in_ball(_POINTS_IN_A_REGION, latent.mean.shape[1]).astype(latent.mean.dtype)
    z = densities.colour(latent, densities.region_radius_of(latent, level) * ball[None])
    log_stretch = jnp.sum(jnp.log(warp.slope(z)), axis=2)
    possible = jnp.all(warp.unbounded(z) == warp.outputs(z), axis=2)
    if z.shape[2] == 1:
        low, high = interval(prediction, level)
        possible &= (low <= warp.outputs(z)[:, :, 0]) & (warp.outputs(z)[:, :, 0] <= high)
    # A region that lies wholly on a bound has no volume, which no average of logs could take.
    shares = jnp.where(possible, 1, 1 / _POINTS_IN_A_REGION) / _POINTS_IN_A_REGION
    return densities.log_volume(latent, level) + special.logsumexp(log_stretch, 1, shares)


def _room(prediction: "Prediction") -> ends.Sides:
    latent, warp = prediction.latent, _warp_of(prediction)
    bounds = warp.latent_bounds(latent.mean)
    return ends.room_within(*bounds, latent.mean, scale_of(latent))


def _ends_in_units(prediction: "Prediction", reach: ends.Sides) -> tuple[Array, Array]:
    warp, middle, scale = _warp_of(prediction), prediction.latent.mean, scale_of(prediction.latent)
    return warp.outputs(middle - scale * reach.below), warp.outputs(middle + scale * reach.above)


def _possible(prediction: "Prediction", y: Array) -> Array:
    low, high = _warp_of(prediction).bounds_beside(y)
    return ~jnp.any((y < low) | (y > high), axis=1)


def _warp_of(prediction: "Prediction") -> Warp:
    assert prediction.warp is not None
    return jax.tree.map(jnp.asarray, prediction.warp)
