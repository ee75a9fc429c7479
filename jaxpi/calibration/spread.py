"""An ensemble's spread: over all members, or over those that never saw a training row."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxpi.calibration.jackknife import jackknife_covariance
from jaxpi.members.ensemble import Deviations, Moments, sample_moments

FEWEST_MEMBERS = 2


class Spread(NamedTuple):
    """Moments over an ensemble's members, in standardised units.

    Attributes:
        mean: NaN for a training row that too few members left out.
        cov: The sample covariance.
        jackknife: The jackknife covariance, where the calibration uses it.
    """

    mean: Float[Array, "rows outputs"]
    cov: Float[Array, "rows outputs outputs"]
    jackknife: Float[Array, "rows outputs outputs"] | None = None


def as_spread(
    moments: Moments, deviations: Deviations, jackknife_matrix: Float[Array, "trees trees"] | None
) -> Spread:
    """The spread over all members, for new rows."""
    if jackknife_matrix is None:
        return Spread(moments.mean, moments.cov)
    bagged, matrix = (
        deviations[:, : len(jackknife_matrix)],
        jackknife_matrix.astype(deviations.dtype),
    )
    return Spread(moments.mean, moments.cov, jackknife_covariance(bagged, matrix))


def member_spread(
    values: Float[Array, "rows trees outputs"], jackknife_matrix: Float[Array, "trees trees"] | None
) -> Spread:
    return as_spread(*sample_moments(values), jackknife_matrix)


@jax.jit
def out_of_bag_spreads(
    values: Float[Array, "rows trees outputs"],
    left_out: Bool[Array, "rows trees"],
    jackknife_matrix: Float[Array, "trees trees"] | None,
) -> tuple[Spread, Spread]:
    """Each training row's moments over the members that left it out, and over half of those."""
    even = (jnp.arange(values.shape[1]) % 2 == 0)[None]
    return _spread(values, left_out, jackknife_matrix), _spread(values, left_out & even)


def _spread(
    values: Float[Array, "rows trees outputs"],
    left_out: Bool[Array, "rows trees"],
    jackknife_matrix: Float[Array, "trees trees"] | None = None,
) -> Spread:
    mask = left_out[:, :, None]
    members = jnp.sum(left_out, axis=1, dtype=values.dtype)
    mean = jnp.sum(jnp.where(mask, values, 0), axis=1) / jnp.maximum(members, 1)[:, None]
    deviations = jnp.where(mask, values - mean[:, None], 0)
    scatter = jnp.einsum("rti,rtj->rij", deviations, deviations, precision="highest")
    return Spread(
        mean=jnp.where(members[:, None] >= FEWEST_MEMBERS, mean, jnp.nan),
        cov=scatter / jnp.maximum(members - 1, 1)[:, None, None],
        jackknife=(
            None if jackknife_matrix is None else jackknife_covariance(deviations, jackknife_matrix)
        ),
    )
