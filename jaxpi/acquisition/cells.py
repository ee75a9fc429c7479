"""Cut the space that a Pareto front does not dominate into boxes. Every objective is maximised."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxpi.base.buckets import pad_rows, power_of_two
from jaxpi.base.precision import is_traced
from jaxpi.base.tiling import Strategy

_MOST_CELLS = 1 << 20
_FEWEST_CELLS = 16
_CELLS_A_STEP = 8


class Cells(NamedTuple):
    """Boxes that do not overlap. Only the first `filled` have any volume."""

    low: Float[Array, "cells objectives"]
    high: Float[Array, "cells objectives"]
    filled: Int[Array, ""]

    def gained(self, y: list[Float[Array, "rows draws"]], strategy: Strategy) -> Array:
        """The volume that each outcome adds."""
        padding = ((0, -len(self.low) % _CELLS_A_STEP), (0, 0))
        lows, highs = (
            jnp.pad(side, padding).reshape(-1, _CELLS_A_STEP, len(y))
            for side in (self.low, self.high)
        )

        def add_cells(step: Array, total: Array) -> Array:
            for low, high in zip(lows[step], highs[step], strict=True):
                sides = (jnp.maximum(jnp.minimum(v, high[j]) - low[j], 0) for j, v in enumerate(y))
                total += functools.reduce(jnp.multiply, sides)
            return total

        # At each step of a loop whose length is data, the host has to wait for an accelerator.
        steps = len(lows) if strategy.accelerator else -(-self.filled // _CELLS_A_STEP)
        return lax.fori_loop(0, steps, add_cells, jnp.zeros_like(y[0]))


def open_cells(front: Array | np.ndarray, reference: Array | np.ndarray) -> Cells:
    """The space beyond `reference` that no row dominates. A row with NaN is ignored."""
    if is_traced((front, reference)):
        few = (len(front) + 1) ** (len(reference) - 1) <= _MOST_CELLS
        cells = _on_a_grid(jnp.asarray(front), jnp.asarray(reference)) if few else None
    else:
        cells = by_corners(np.asarray(front), np.asarray(reference), _MOST_CELLS)
    if cells is None:
        raise ValueError(
            f"A front this large in {len(reference)} objectives has too many cells for an exact "
            "hypervolume. Use fewer objectives, goals on some, or probability_non_dominated."
        )
    return cells


def by_corners(front: np.ndarray, reference: np.ndarray, most: int) -> Cells | None:
    """A box for each lowest corner of the open space; None if there are more than `most`.

    Reference: Lacour, Klamroth and Fonseca (2017), whose corners are called local bounds.
    """
    front = front[(front > reference).all(axis=1)]
    objectives = np.arange(len(reference))
    # The method needs distinct values, so it runs on ranks. Ties then give boxes of no volume.
    order = np.argsort(front, axis=0, kind="stable")
    values = np.vstack([reference, np.take_along_axis(front, order, 0), np.inf + 0 * reference])
    ranks, infinite = 1 + np.argsort(order, axis=0).astype(np.int32), len(values) - 1
    # holders[corner, j] is the point that keeps a corner from falling in objective j.
    holders = np.where(np.eye(len(reference)), 0, infinite).astype(np.int32)[None]
    for point in ranks[np.argsort(-ranks[:, -1])]:
        holders = _raised_by(point, holders, infinite)
        if len(holders) > most:
            return None
    earlier = objectives[:, None] < objectives[None]
    low = values[np.diagonal(holders, axis1=1, axis2=2), objectives]
    high = values[np.where(earlier, holders, infinite).min(axis=1), objectives]
    low, high = (side[(high > low).all(axis=1)] for side in (low, high))
    size = max(_FEWEST_CELLS, power_of_two(len(low)))
    return Cells._make([pad_rows(low, size, 0), pad_rows(high, size, 0), np.int32(len(low))])


def _raised_by(point: np.ndarray, holders: np.ndarray, infinite: int) -> np.ndarray:
    """A corner that the point beats rises to it, in each objective where the others still hold."""
    beaten = (np.diagonal(holders, axis1=1, axis2=2) < point).all(axis=1)
    others = np.where(np.eye(len(point)), infinite, holders[beaten]).min(axis=1)
    corner, objective = np.nonzero(point < others)
    raised = holders[beaten][corner]
    raised[np.arange(len(raised)), objective] = point
    return np.concatenate([holders[~beaten], raised])


def _on_a_grid(front: Array, reference: Array) -> Cells:
    """The front's coordinates cut all objectives but the last into a grid, whose size is static.

    Over each cell of it, the open space starts at the highest point that covers the cell.
    """
    count, objectives = front.shape
    real = ~jnp.isnan(front).any(axis=1, keepdims=True)
    front = jnp.where(real, jnp.maximum(front, reference[None]), reference[None])
    cuts = jnp.concatenate(
        [reference[None], jnp.sort(front, axis=0), jnp.full_like(reference, jnp.inf)[None]]
    )
    grid = np.indices((count + 1,) * (objectives - 1) + (1,)).reshape(objectives, -1).T
    low, high = cuts[grid, np.arange(objectives)[None]], cuts[grid + 1, np.arange(objectives)[None]]

    def raise_floor(floor: Array, point: Array) -> tuple[Array, None]:
        covers = jnp.all(point[None, :-1] >= high[:, :-1], axis=1)
        return jnp.where(covers, jnp.maximum(floor, point[-1]), floor), None

    floor = lax.scan(raise_floor, low[:, -1], front)[0]
    low, high = low.at[:, -1].set(floor), high.at[:, -1].set(jnp.inf)
    has_volume = jnp.all(high > low, axis=1)
    order = jnp.argsort(~has_volume)
    return Cells(low[order], high[order], has_volume.sum())
