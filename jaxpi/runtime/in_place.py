"""Let a CPU's program read a long, wide array where it lies.

A draft is so quick that narrowing such rows on the host, through memory that overflows the cache,
takes nearly as long as scoring them. A whole model gains nothing by it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxpi.base.precision import ALIGNMENT, aligned_empty
from jaxpi.base.tiling import ON_ONE_THREAD, WIDE_VECTORS, Strategy
from jaxpi.members.ensemble import Ensemble
from jaxpi.runtime.engine import Engine, Query
from jaxpi.runtime.threads import map_on_threads
from jaxpi.tables.lazy_rows import Rows

_FEWEST_INPUTS, _FEWEST_WINDOWS = 32, 8
_ROWS_IN_A_STEP, _MOST_STEPS, _MOST_VALUES = 1024, 16, 1 << 21

_Constants = TypeVar("_Constants")
_Result = TypeVar("_Result")
_Finished = TypeVar("_Finished")


class Window(NamedTuple):
    """JAX copies memory that is not aligned, so the rows `start` a few values in."""

    values: Float[Array | np.ndarray, " room"]
    start: Int[Array | np.int32, ""]


class InPlaceEngine(Engine[_Result]):
    """Any other table is run as usual, and so is all that follows a blank or a doubtful number."""

    def collect_with(
        self, finish: Callable[[_Result], _Finished], table: Rows, first_row: int = 0
    ) -> _Finished:
        as_usual = functools.partial(super().collect_with, finish)
        steps = min(_MOST_STEPS, _MOST_VALUES // (_ROWS_IN_A_STEP * self.feed.encoding.width))
        size = _ROWS_IN_A_STEP * max(1, steps)
        if len(table) < _FEWEST_WINDOWS * size or not self._can_read(table):
            return as_usual(table, first_row)

        def part(first: int) -> _Finished | None:
            device = next(self._turns)
            with self.running_on(device):
                arguments = self._arguments_on(device, many_tiles=True)
                result, ordinary = _over_window(self._query, *arguments, window(table, first, size))
                return self._fetch(finish(result)) if ordinary else None

        parts: list[_Finished] = []
        for found in map_on_threads(part, range(0, len(table), size), self.threads):
            if found is None:
                done = size * len(parts)
                parts.append(as_usual(table[done:], first_row + done))
                break
            parts.append(found)
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(table)], *parts)

    def _can_read(self, table: Rows) -> TypeGuard[np.ndarray]:
        return (
            not self.accelerator
            and isinstance(table, np.ndarray)
            and table.dtype in (np.float32, np.float64)
            and table.flags.c_contiguous
            and table.flags.aligned
            and table.shape[1] >= _FEWEST_INPUTS
            and self.feed.takes_as_they_are(table[:_ROWS_IN_A_STEP])
        )


def window(array: np.ndarray, first: int, rows: int) -> Window:
    """A view, unless it would pass an end of the array. Then the last row fills a copy."""
    values, own, features = array.ravel(), array[first : first + rows], array.shape[1]
    room = rows * features + ALIGNMENT // array.itemsize
    start = own.ctypes.data % ALIGNMENT // array.itemsize
    if 0 <= (edge := first * features - start) <= len(values) - room:
        return Window(values[edge : edge + room], np.int32(start))
    copy = aligned_empty((room,), array.dtype)
    used = copy[: rows * features].reshape(rows, features)
    used[: len(own)], used[len(own) :] = own, own[-1]
    return Window(copy, np.int32(0))


@jax.jit(static_argnames="query", compiler_options=ON_ONE_THREAD | WIDE_VECTORS)
def _over_window(
    query: Query[Ensemble, _Constants, _Result],
    ensemble: Ensemble,
    constants: _Constants,
    window: Window,
) -> tuple[_Result, Bool[Array, ""]]:
    """The results, and whether every input is an ordinary number. If not, they are wrong."""
    size = _ROWS_IN_A_STEP * ensemble.n_features

    def read(start: Array) -> Array:
        values = lax.dynamic_slice(window.values, [start], [size], allow_negative_indices=False)
        # This flushes subnormal numbers to zero, which a rough order can bear.
        return values.astype(jnp.float32)

    def of_step(step: Array) -> tuple[_Result, Array]:
        # The branch is always taken. It stops XLA from reading the rows again for each use.
        start = window.start + step * size
        x = lax.cond(start >= 0, lambda: read(start), lambda: jnp.zeros(size, jnp.float32))
        x = x.reshape(_ROWS_IN_A_STEP, -1)
        return query(ensemble, constants, x, Strategy(accelerator=False, missing=False)), x.sum()

    results, sums = lax.map(of_step, jnp.arange(len(window.values) // size))
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), results), jnp.isfinite(sums).all()
