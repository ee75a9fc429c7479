"""The computations behind `Prediction`'s methods. Each takes one axis of rows."""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxpi.distribution import standard
from jaxpi.distribution.elimination import eliminate, measured_distance
from jaxpi.distribution.tails import interval_radii, region_radius

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

Rows = Float[Array, " rows"]
Values = Float[Array, "rows outputs"]


def scale_of(prediction: "Prediction") -> Values:
    """The square roots of the scale matrix's diagonal."""
    return prediction.std * standard.scale_per_std(prediction.df)


def mahalanobis(prediction: "Prediction", y: Values) -> Rows:
    squared, _, measured = measured_distance(
        prediction.corr, (y - prediction.mean) / prediction.std
    )
    return jnp.where(measured > 0, jnp.sqrt(squared), jnp.nan)


def log_prob(prediction: "Prediction", y: Values) -> Rows:
    scale = scale_of(prediction)
    squared, log_det, measured = measured_distance(prediction.corr, (y - prediction.mean) / scale)
    log_scale = jnp.sum(jnp.where(jnp.isnan(y), 0, jnp.log(scale)), axis=-1)
    return standard.log_density(squared, measured, prediction.df) - log_det / 2 - log_scale


def interval(prediction: "Prediction", level: Float[Array, ""]) -> tuple[Values, Values]:
    if prediction.tails is None or not prediction.tails.ranked:
        half = scale_of(prediction) * standard.radius(level, 1, prediction.df)
    else:
        half = scale_of(prediction) * interval_radii(prediction.tails, level)[None]
    return prediction.mean - half, prediction.mean + half


def contains(prediction: "Prediction", y: Values, level: Float[Array, ""]) -> Bool[Array, " rows"]:
    outputs, df = y.shape[-1], prediction.df
    residual = (y - prediction.mean) / scale_of(prediction)
    squared, _, measured = measured_distance(prediction.corr, residual)
    # With blanks, the measured outputs may be as surprising as the region's edge is in all of them.
    surprise = standard.outside(squared, jnp.maximum(measured, 1), df)
    if prediction.tails is not None and not prediction.tails.ranked:
        return surprise >= 1 - level
    limit = region_radius_of(prediction, level) ** 2
    as_likely = surprise >= standard.outside(limit, outputs, df)
    return jnp.where(measured == outputs, squared <= limit, as_likely)


def log_volume(prediction: "Prediction", level: Float[Array, ""]) -> Rows:
    outputs = prediction.mean.shape[-1]
    log_ball = outputs / 2 * math.log(math.pi) - math.lgamma(outputs / 2 + 1)
    axes = scale_of(prediction) * jnp.sqrt(eliminate(prediction.corr).pivots)
    return log_ball + jnp.sum(jnp.log(axes * region_radius_of(prediction, level)), axis=-1)


def sample(
    prediction: "Prediction", row_number: Float[Array, "rows 1"], key: PRNGKeyArray, *, n: int
) -> Float[Array, "rows n outputs"]:
    outputs, dtype, df = (
        prediction.latent.mean.shape[-1],
        prediction.latent.mean.dtype,
        prediction.df,
    )

    def noise(number: Array) -> Array:
        normal_key, scale_key = jax.random.split(jax.random.fold_in(key, number.astype(jnp.uint32)))
        normal = jax.random.normal(normal_key, (n, outputs), dtype)
        if df is None:
            return normal
        return normal * jnp.sqrt(df / jax.random.chisquare(scale_key, df, (n, 1), dtype))

    return colour(prediction, jax.vmap(noise)(row_number[:, 0]))


def colour(
    prediction: "Prediction", white: Float[Array, "#rows draws outputs"]
) -> Float[Array, "rows draws outputs"]:
    """Turn uncorrelated draws of unit scale into draws of the prediction."""
    factor = eliminate(prediction.latent.corr).factor
    return outcomes(prediction, jnp.sum(factor[:, None] * white[:, :, None, :], axis=-1))


def outcomes(
    prediction: "Prediction", scores: Float[Array, "rows draws outputs"]
) -> Float[Array, "rows draws outputs"]:
    """The outputs that lie so many scales from the middle."""
    latent = prediction.latent
    z = latent.mean[:, None] + scale_of(latent)[:, None] * scores
    return z if prediction.warp is None else prediction.warp.outputs(z)


def region_radius_of(prediction: "Prediction", level: Array) -> Array:
    if prediction.tails is None or not prediction.tails.ranked:
        return standard.radius(level, prediction.mean.shape[-1], prediction.df)
    return region_radius(prediction.tails, level)


def row_numbers(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(math.prod(shape), dtype=float).reshape(*shape, 1)
