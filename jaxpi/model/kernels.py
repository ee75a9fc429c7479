"""What the estimator asks the engine to compute for a tile. XLA drops whatever is not returned."""

from typing import Any

from jax import Array

from jaxpi.forest.arrays import Forest
from jaxpi.forest.moments import centre, tree_values
from jaxpi.forest.strategy import Strategy
from jaxpi.uncertainty.calibration import Calibration
from jaxpi.uncertainty.elimination import outer
from jaxpi.uncertainty.jackknife import jackknife_covariance
from jaxpi.uncertainty.surrogate import predict_tile


def leaves(forest: Forest, _: Any, x: Array, strategy: Strategy) -> Array:
    return strategy.leaves(forest, x).T


def mean(forest: Forest, calibration: Calibration, x: Array, strategy: Strategy) -> Array:
    return predict_tile(forest, calibration, x, strategy)[0]


def mean_and_cov(
    forest: Forest, calibration: Calibration, x: Array, strategy: Strategy
) -> tuple[Array, Array]:
    mean, std, corr = predict_tile(forest, calibration, x, strategy)
    return mean, corr * outer(std)


def mean_and_std(
    forest: Forest, calibration: Calibration, x: Array, strategy: Strategy
) -> tuple[Array, Array]:
    return predict_tile(forest, calibration, x, strategy)[:2]


def jackknife(
    forest: Forest, constants: tuple[Array, Array], x: Array, strategy: Strategy
) -> Array:
    matrix, unit = constants
    deviations = centre(tree_values(forest, strategy.leaves(forest, x)).astype(unit.dtype))[1]
    return jackknife_covariance(deviations, matrix) * outer(unit)[None]
