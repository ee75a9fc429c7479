"""Run a computation over rows a tile at a time, in the way that suits the back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpi.base.buckets import power_of_two

ON_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For work that has a core to itself. XLA would split each step again, which only adds waiting."""

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""XLA keeps to 256 bits even where the processor has more. Elsewhere this changes nothing."""

QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
"""For a fit's many small steps, which then compile in half the time. Tiles would run far slower.

Later versions of JAX have dropped the option, and refuse it.
"""

_CPU_TILE_BYTES = 64 << 20
_ACCELERATOR_TILE_BYTES = 512 << 20

_Batch = TypeVar("_Batch")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Strategy:
    """How to run a tile.

    Attributes:
        accelerator: Do as much at once as possible, over large tiles, as suits a GPU.
        missing: Whether the inputs may hold NaN.
        by_column: Whether the tile is stored a column at a time.
    """

    accelerator: bool
    missing: bool = True
    by_column: bool = False

    def rows_that_fit(self, words_a_row: int) -> int:
        """The largest power of two of rows whose working memory fits the budget."""
        budget = _ACCELERATOR_TILE_BYTES if self.accelerator else _CPU_TILE_BYTES
        return max(8, power_of_two(budget // (4 * words_a_row) + 1) // 2)


def on_any_backend(function: Callable[[Strategy], _Result]) -> _Result:
    """Call `function` with the strategy of whichever back end the program is lowered for."""
    return lax.platform_dependent(
        cpu=lambda: function(Strategy(accelerator=False)),
        default=lambda: function(Strategy(accelerator=True)),
    )


def map_tiles(function: Callable[[_Batch], _Result], batch: _Batch, tile_rows: int) -> _Result:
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


def map_tiles_by_column(
    function: Callable[[_Batch], _Result], columns: _Batch, tile_rows: int
) -> _Result:
    """`map_tiles` for matrices that have the rows last. Each tile is given transposed.

    A function that transposes it back reads it as it is stored.
    """
    rows = jax.tree.leaves(columns)[0].shape[1]
    if rows <= tile_rows:
        return function(jax.tree.map(jnp.transpose, columns))
    padded = jax.tree.map(lambda a: jnp.pad(a, [(0, 0), (0, -rows % tile_rows)], "edge"), columns)

    def of_tile(start: Array) -> _Result:
        tile = jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start, tile_rows, 1).T, padded)
        return function(tile)

    results = lax.map(of_tile, jnp.arange(0, rows, tile_rows, jnp.uint32))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:rows], results)
