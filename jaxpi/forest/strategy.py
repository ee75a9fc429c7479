"""Which kernel runs, on tiles of how many rows: decided by the back end and the forest's shape."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt32

from jaxpi.forest import moments, traversal
from jaxpi.forest.arrays import Forest, input_keys
from jaxpi.forest.buckets import power_of_two

_CPU_TILE = 4096
# A tree too large for the cache is read again for each tile, so its tiles are longer.
_LARGE_TREE_NODES, _LARGE_TREE_TILE = 8192, 16384
_CPU_TILE_BYTES = 64 << 20
_ACCELERATOR_TILE_BYTES = 512 << 20
_FEWEST_ROWS_TO_SWEEP = 256
_MOST_OUTPUTS_TO_SUM = 12


@dataclass(frozen=True)
class Strategy:
    """How to run a forest.

    Attributes:
        accelerator: Take all trees at once over large tiles, as suits a GPU.
        missing: Whether the inputs may hold NaN.
    """

    accelerator: bool
    missing: bool = True

    def tile_rows(self, forest: Forest) -> int:
        """The rows in a tile: a power of two whose working memory fits the budget."""
        outputs = forest.n_outputs
        words = 2 * forest.n_features + forest.n_trees * (2 + 2 * outputs) + 8 * outputs**2
        budget = _ACCELERATOR_TILE_BYTES if self.accelerator else _CPU_TILE_BYTES
        fitting = max(8, power_of_two(budget // (4 * words) + 1) // 2)
        if self.accelerator:
            return fitting
        large = forest.split.shape[-1] > _LARGE_TREE_NODES
        return min(fitting, _LARGE_TREE_TILE if large else _CPU_TILE)

    def leaves(
        self, forest: Forest, x: Float[Array, "rows features"]
    ) -> UInt32[Array, "trees rows"]:
        if self.accelerator or len(x) < _FEWEST_ROWS_TO_SWEEP:
            return traversal.walk_all_trees(forest, input_keys(x), self.missing)
        return traversal.sweep_then_walk(forest, input_keys(x), self.missing)

    def moments(self, forest: Forest, leaves: UInt32[Array, "trees rows"]) -> moments.Moments:
        if self.accelerator or forest.n_outputs > _MOST_OUTPUTS_TO_SUM:
            return moments.product_moments(moments.tree_values(forest, leaves))
        return moments.running_moments(forest, leaves)


def on_any_backend(function: Callable[[Strategy], Any]) -> Any:
    """Call `function` with the strategy of whichever back end the program is lowered for."""
    return lax.platform_dependent(
        cpu=lambda: function(Strategy(accelerator=False)),
        default=lambda: function(Strategy(accelerator=True)),
    )


def map_tiles(function: Callable[[Any], Any], batch: Any, tile_rows: int) -> Any:
    """Apply a row-wise function to a pytree of arrays tile by tile, to bound its working memory."""
    rows = len(jax.tree.leaves(batch)[0])
    if rows <= tile_rows:
        return function(batch)
    tiles = -(-rows // tile_rows)

    def cut(array: Array) -> Array:
        padding = [(0, tiles * tile_rows - rows)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding, mode="edge").reshape(tiles, tile_rows, *array.shape[1:])

    def join(array: Array) -> Array:
        return array.reshape(tiles * tile_rows, *array.shape[2:])[:rows]

    return jax.tree.map(join, lax.map(function, jax.tree.map(cut, batch)))
