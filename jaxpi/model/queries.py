"""What the estimator asks the engine to compute for a tile. XLA drops whatever is not returned."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpi.base.tiling import Strategy
from jaxpi.base.types import Data
from jaxpi.calibration.calibration import Calibration, as_prediction
from jaxpi.calibration.jackknife import jackknife_covariance
from jaxpi.calibration.spread import Spread, as_spread
from jaxpi.calibration.surrogate import estimate_tile
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_row_tiles
from jaxpi.distribution.warped_moments import warped_moments
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.members.trees.forest import Forest
from jaxpi.runtime.engine import Query, on_accelerator
from jaxpi.runtime.predictor import Predictor

_WARPED_ROWS = 1024


def leaves(forest: Forest, _: None, x: Tile, strategy: Strategy) -> Array:
    return forest.leaves(x, strategy).T


def moments(predictor: Predictor, X: Data, wanted: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """Those of "mean", "std" and "cov" that are `wanted`, in the outputs' own units."""
    if on_accelerator():
        prediction = predictor.predict(X)
        return tuple(getattr(prediction, name) for name in wanted)
    return tuple(map(np.asarray, predictor.run(_moments(wanted), predictor.calibration, X)))


def spread(ensemble: Ensemble, matrix: np.ndarray | None, x: Tile, strategy: Strategy) -> Spread:
    return as_spread(
        *ensemble.deviations(x, strategy), None if matrix is None else jnp.asarray(matrix)
    )


def jackknife(ensemble: Ensemble, matrix: np.ndarray, x: Tile, strategy: Strategy) -> Array:
    """In standardised units."""
    _, deviations = ensemble.deviations(x, strategy)
    bagged = deviations[:, : len(matrix)].astype(matrix.dtype)
    # Centred again, since float32's rounding would not cancel in the quadratic form.
    bagged -= bagged.mean(axis=1, keepdims=True)
    return jackknife_covariance(bagged, jnp.asarray(matrix))


@functools.cache
def _moments(wanted: tuple[str, ...]) -> Query[Ensemble, Calibration, tuple[Array, ...]]:
    def query(
        ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
    ) -> tuple[Array, ...]:
        prediction = as_prediction(calibration, estimate_tile(ensemble, calibration, x, strategy))
        if calibration.warp is not None:
            prediction = Prediction(*over_row_tiles(warped_moments, prediction, _WARPED_ROWS))
        return tuple(getattr(prediction, name) for name in wanted)

    return query
