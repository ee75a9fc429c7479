"""Evenly spread points, which are constants to a compiled function."""

import functools

import numpy as np
import scipy.special
from jaxtyping import Float
from scipy.stats import qmc


@functools.cache
def sobol(points: int, dimensions: int) -> Float[np.ndarray, "dimensions points"]:
    """Sobol points moved to the middles of their cells, the same in every SciPy version."""
    bits = (points - 1).bit_length()
    grid = qmc.Sobol(dimensions, scramble=False).random_base2(bits).T * 2**bits
    # A digital shift for each dimension takes the first point out of the corner.
    shifts = (np.arange(dimensions) * (5**0.5 - 1) / 2 % 1 * 2**bits).astype(np.int64)
    return ((grid.astype(np.int64) ^ shifts[:, None]) + 0.5) / 2**bits


def stratified(points: int, dimensions: int) -> Float[np.ndarray, "points dimensions"]:
    """A Latin hypercube, the same in every NumPy version."""
    order, within = np.random.RandomState(0).random_sample((2, points, dimensions))
    return (order.argsort(axis=0) + within) / points


def points_on_sphere(points: int, dimensions: int) -> Float[np.ndarray, "points dimensions"]:
    normal = scipy.special.ndtri(sobol(points, dimensions).T)
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def points_in_ball(points: int, dimensions: int) -> Float[np.ndarray, "points dimensions"]:
    radius = sobol(points, dimensions + 1)[-1] ** (1 / dimensions)
    return points_on_sphere(points, dimensions) * radius[:, None]
