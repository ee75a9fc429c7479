"""What the estimator asks the engine to compute for a tile. XLA drops whatever is not returned."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.tiling import Strategy
from jaxpi.calibration.calibration import Calibration
from jaxpi.calibration.jackknife import jackknife_covariance
from jaxpi.calibration.surrogate import estimate_tile
from jaxpi.distribution.elimination import outer
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.members.trees.forest import Forest


class JackknifeTerms(NamedTuple):
    matrix: Float[np.ndarray, "trees trees"]
    unit: Float[np.ndarray, " outputs"]


def leaves(forest: Forest, _: None, x: Tile, strategy: Strategy) -> Array:
    return forest.leaves(x, strategy).T


def mean(ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy) -> Array:
    return estimate_tile(ensemble, calibration, x, strategy).mean


def mean_and_cov(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> tuple[Array, Array]:
    estimate = estimate_tile(ensemble, calibration, x, strategy)
    return estimate.mean, estimate.corr * outer(estimate.std)


def mean_and_std(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> tuple[Array, Array]:
    estimate = estimate_tile(ensemble, calibration, x, strategy)
    return estimate.mean, estimate.std


def jackknife(ensemble: Ensemble, terms: JackknifeTerms, x: Tile, strategy: Strategy) -> Array:
    _, deviations = ensemble.deviations(x, strategy)
    matrix, unit = jnp.asarray(terms.matrix), jnp.asarray(terms.unit)
    bagged = deviations[:, : len(matrix)].astype(unit.dtype)
    # Centred again, since float32's rounding would not cancel in the quadratic form.
    bagged -= bagged.mean(axis=1, keepdims=True)
    return jackknife_covariance(bagged, matrix) * outer(unit)[None]
