"""Measure what a Pareto front dominates along rays from its reference. Objectives are maximised.

A volume is the average, over directions, of the distance reached to the power of the number of
objectives. So a row's cost does not grow with the front, as it does with cells.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxpi.base.quasi_random import sobol
from jaxpi.base.tiling import Strategy

_RAYS_A_DRAW = 32
_RAYS_A_STEP = 8
_RAYS_TO_SCATTER_ON = 1 << 14
# Sums of so much stay within float32.
_LARGEST_VOLUME = 1e30


class Rays(NamedTuple):
    """Each draw's own rays, from the `reference` to the far faces of a unit cube.

    A ray advances in each objective at 1 / `slowness`. `covered` is the front's volume along it.
    """

    reference: Float[Array, " objectives"]
    slowness: Float[Array, "rays objectives draws"]
    covered: Float[Array, "rays draws"]

    def gained(self, y: list[Float[Array, "rows draws"]], strategy: Strategy) -> Array:
        """An unbiased estimate of the volume that each outcome adds."""
        farthest = _LARGEST_VOLUME ** (1 / len(y))
        y = [
            jnp.clip(value - self.reference[j], 0, farthest).astype(jnp.float32)
            for j, value in enumerate(y)
        ]

        def add_ray(ray: Array, total: Array) -> Array:
            reaches = (value * self.slowness[ray, j][None] for j, value in enumerate(y))
            volume = functools.reduce(jnp.minimum, reaches) ** len(y)
            return total + jnp.maximum(volume - self.covered[ray][None], 0)

        count = len(self.covered)
        return lax.fori_loop(0, count, add_ray, jnp.zeros_like(y[0]), unroll=_RAYS_A_STEP) / count


def cast_rays(front: np.ndarray, reference: np.ndarray, draws: int) -> Rays:
    """They are most accurate for a front that reaches about 1 beyond the reference."""
    points = sobol(draws * _RAYS_A_DRAW, len(reference)).T.reshape(draws, _RAYS_A_DRAW, -1)
    # The draws are Sobol points too. In the same order, they would be tied to their rays.
    slowness = _slowness(np.random.default_rng(0).permutation(points).transpose(1, 2, 0))
    covered = _covered(front - reference, slowness)
    return Rays._make([reference, slowness.astype(np.float32), covered.astype(np.float32)])


def scattered(
    front: np.ndarray, reference: np.ndarray, top: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """`n` points at random between `reference` and `top` that the front leaves open; or `top`."""
    size = top - reference
    slowness = _slowness(1 - rng.random((_RAYS_TO_SCATTER_ON, len(top))))
    share_open = np.maximum(1 - _covered((front - reference) / size, slowness), 0)
    if not share_open.any():
        return np.tile(top, (n, 1))
    rays = rng.choice(len(share_open), n, p=share_open / share_open.sum())
    distance = (1 - share_open[rays] * rng.random(n)) ** (1 / len(top))
    return np.asarray(reference + size * distance[:, None] / slowness[rays])


def _slowness(points: np.ndarray) -> np.ndarray:
    """Of the rays through points in the unit cube. The objectives are the second axis."""
    return np.asarray(points.max(axis=1, keepdims=True) / points)


def _covered(front: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    by_objective, reach = np.moveaxis(slowness, 1, 0).copy(), np.zeros_like(slowness[:, 0])
    for point in front:
        own = functools.reduce(np.minimum, map(np.multiply, point, by_objective))
        np.maximum(reach, own, out=reach)
    return reach ** len(by_objective)
