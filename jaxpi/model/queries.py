"""What the estimator asks the engine to compute for a tile. XLA drops whatever is not returned."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.tiling import Strategy
from jaxpi.calibration.calibration import Calibration, Estimate, as_prediction
from jaxpi.calibration.jackknife import jackknife_covariance
from jaxpi.calibration.spread import Spread, as_spread
from jaxpi.calibration.surrogate import estimate_tile
from jaxpi.distribution import warped
from jaxpi.distribution.elimination import outer
from jaxpi.distribution.rowwise import over_row_tiles
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.members.trees.forest import Forest

_WARPED_ROWS = 256


class JackknifeTerms(NamedTuple):
    matrix: Float[np.ndarray, "trees trees"]
    unit: Float[np.ndarray, " outputs"]


def leaves(forest: Forest, _: None, x: Tile, strategy: Strategy) -> Array:
    return forest.leaves(x, strategy).T


def mean(ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy) -> Array:
    return _moments(ensemble, calibration, x, strategy).mean


def mean_and_cov(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> tuple[Array, Array]:
    estimate = _moments(ensemble, calibration, x, strategy)
    return estimate.mean, estimate.corr * outer(estimate.std)


def mean_and_std(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> tuple[Array, Array]:
    estimate = _moments(ensemble, calibration, x, strategy)
    return estimate.mean, estimate.std


def spread(ensemble: Ensemble, matrix: np.ndarray | None, x: Tile, strategy: Strategy) -> Spread:
    return as_spread(
        *ensemble.deviations(x, strategy), None if matrix is None else jnp.asarray(matrix)
    )


def jackknife(ensemble: Ensemble, terms: JackknifeTerms, x: Tile, strategy: Strategy) -> Array:
    _, deviations = ensemble.deviations(x, strategy)
    matrix, unit = jnp.asarray(terms.matrix), jnp.asarray(terms.unit)
    bagged = deviations[:, : len(matrix)].astype(unit.dtype)
    # Centred again, since float32's rounding would not cancel in the quadratic form.
    bagged -= bagged.mean(axis=1, keepdims=True)
    return jackknife_covariance(bagged, matrix) * outer(unit)[None]


def _moments(ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy) -> Estimate:
    """In the outputs' own units."""
    estimate = estimate_tile(ensemble, calibration, x, strategy)
    if calibration.warp is None:
        return estimate
    return Estimate(
        *over_row_tiles(warped.moments, as_prediction(calibration, estimate), _WARPED_ROWS)
    )
