"""Run a compiled query over a table: in chunks, on every core and every local device."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar, cast

import jax
import numpy as np

from jaxpi.base.buckets import batch_bucket, power_of_two
from jaxpi.base.devices import devices_in_use, is_accelerator, running_on
from jaxpi.base.forking import refuse_if_forked
from jaxpi.base.tiling import ON_ONE_THREAD, WIDE_VECTORS, Strategy
from jaxpi.base.traces import kept
from jaxpi.base.types import Data
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.runtime.feed import FEWEST_ROWS_TO_SPECIALISE, Feed, Padded, column_sizes
from jaxpi.runtime.memory_maps import MEMORY_MAPS
from jaxpi.runtime.threads import map_on_threads, thread_count
from jaxpi.tables.chunks import chunks
from jaxpi.tables.frame_rows import by_columns
from jaxpi.tables.lazy_rows import DeviceRows, Rows

_Members = TypeVar("_Members", bound=Ensemble)
_Constants = TypeVar("_Constants")
_Result = TypeVar("_Result")
_Finished = TypeVar("_Finished")

Query = Callable[[_Members, _Constants, Tile, Strategy], _Result]
"""What to compute for a tile: a pytree of arrays with a leading axis of rows."""

_ROWS_IN_A_CHUNK = 32_768
_CHUNK_BYTES = 16 << 20
# Python's time for each chunk sets an accelerator's pace, so its chunks are long where they can be.
_TILES_IN_A_LONG_CHUNK, _LONG_CHUNK_BYTES = 8, 384 << 20
# The allocator reuses smaller blocks. A larger one is mapped afresh, a page at a time.
_MOST_BYTES_SENT = 30 << 20
# While one thread waits for an accelerator, the others encode and transfer its next tiles.
_THREADS_AN_ACCELERATOR = 3


def on_accelerator() -> bool:
    """Whether engines made now would run on one, and so without float64."""
    refuse_if_forked()
    return is_accelerator(devices_in_use()[0])


class Engine(Generic[_Result]):
    """One pass of one query over candidates. The devices take chunks in turn.

    `words_a_row` is the memory that the query needs beyond the ensemble's own.
    """

    def __init__(
        self,
        query: Query[_Members, _Constants, _Result],
        ensemble: _Members,
        constants: _Constants,
        feed: Feed,
        n_jobs: int | None,
        words_a_row: int = 1,
    ) -> None:
        self._query, self._arguments, self.feed = query, (ensemble, constants), feed
        self.accelerator, self.devices = on_accelerator(), devices_in_use()
        MEMORY_MAPS.make_room()
        self._turns = itertools.cycle(self.devices)
        self._placed: dict[jax.Device, tuple[object, object]] = {}
        strategy = Strategy(self.accelerator)
        self.tile_rows = min(ensemble.tile_rows(strategy), strategy.rows_that_fit(words_a_row))
        sendable = max(_MOST_BYTES_SENT // (4 * ensemble.n_features), FEWEST_ROWS_TO_SPECIALISE)
        self.tile_rows = min(self.tile_rows, power_of_two(sendable + 1) // 2)
        self.threads = thread_count(n_jobs)
        if self.accelerator:
            feeding = (
                _THREADS_AN_ACCELERATOR * len(self.devices) if n_jobs is None else self.threads
            )
            self.threads = max(feeding, len(self.devices))
        elif n_jobs is None and self.threads > 1:
            # A spare keeps XLA's own threads busy while another is between tiles.
            self.threads += 1
        tile_bytes = 8 * self.tile_rows * (feed.encoding.width + ensemble.n_outputs**2)
        tiles = min(_CHUNK_BYTES // tile_bytes, _ROWS_IN_A_CHUNK // self.tile_rows)
        self.chunk_rows = self.tile_rows * max(1, tiles)
        long = min(_LONG_CHUNK_BYTES // tile_bytes, _TILES_IN_A_LONG_CHUNK) * self.accelerator
        self.most_tiles = max(1, tiles, long)

    def chunks_of(
        self, source: Rows | Iterable[Data], a_thread: int | None
    ) -> Iterator[tuple[int, Rows]]:
        """(first row, chunk) pairs. A short table still gives about so many for `a_thread`."""
        # Rows that the host must first copy never come in long chunks.
        ready = isinstance(source, DeviceRows) or (
            isinstance(source, np.ndarray) and source.dtype == np.float32
        )
        tiles = self.most_tiles if ready else self.chunk_rows // self.tile_rows
        if a_thread is not None and isinstance(source, Rows):
            tiles = min(tiles, 1 + len(source) // (self.tile_rows * self.threads * a_thread))
        return chunks(source, tiles * self.tile_rows)

    def run(self, table: Rows) -> _Result:
        """`collect`, and then warn of anything doubtful in the table."""
        return self.run_with(lambda result: result, table)

    def run_with(self, finish: Callable[[_Result], _Finished], table: Rows) -> _Finished:
        """The same for `collect_with`."""
        results = self.collect_with(finish, table)
        self.feed.warn_of_inputs()
        self.feed.warn_of_first_rows()
        return results

    def collect(self, table: Rows, first_row: int = 0) -> _Result:
        """The query's results for a whole table."""
        return self.collect_with(lambda result: result, table, first_row)

    def collect_with(
        self, finish: Callable[[_Result], _Finished], table: Rows, first_row: int = 0
    ) -> _Finished:
        """What `finish` makes of each tile's results on its device. Only that comes back."""
        if len(table) <= self.tile_rows:
            with self.tiles_of(table, first_row) as results:
                (part,) = (self._fetch(finish(result)) for result in results)
            return cast(_Finished, jax.tree.map(lambda array: array[: len(table)].copy(), part))
        whole: list[_Finished] = []

        def store(start: int, results: Iterator[_Result], rows: int) -> None:
            for result in results:
                part = self._fetch(finish(result))
                if not whole:
                    whole.append(jax.tree.map(functools.partial(_empty, len(table)), part))
                pieces = [piece[:rows] for piece in jax.tree.leaves(part)]
                for array, piece in zip(jax.tree.leaves(whole), pieces, strict=True):
                    array[start : start + len(piece)] = piece
                start, rows = start + len(pieces[0]), rows - len(pieces[0])

        def fill(item: tuple[int, Rows]) -> None:
            start, chunk = item
            with self.tiles_of(chunk, first_row + start) as results:
                store(start, results, len(chunk))

        numbered = self.chunks_of(
            by_columns(table, self.feed.encoding), 4 if self.accelerator else 16
        )
        # The first chunk runs here. Results that a new thread allocated would be in fresh pages.
        collections.deque(map_on_threads(fill, numbered, self.threads), maxlen=0)
        return whole[0]

    @contextlib.contextmanager
    def tiles_of(self, chunk: Rows, first_row: int) -> Iterator[Iterator[_Result]]:
        """Each tile's results, the last one padded. In the block, JAX is set for their device.

        An accelerator's rows are checked as the block ends, so that it never waits for the host.
        """
        chunk = self.feed.prepared(chunk)
        # A short last chunk takes the same program as the rest, so equal rows tie exactly.
        size = self.tile_rows if first_row else batch_bucket(len(chunk), self.tile_rows)
        device = next(self._turns)
        if isinstance(chunk, DeviceRows) and chunk.device.platform == device.platform:
            device = chunk.device
        unchecked: dict[Callable[[np.ndarray], None], jax.Array] = {}

        def evaluate(tile: Padded) -> _Result:
            # On a few rows the program that allows NaN costs no more, so one compilation serves.
            missing = tile.missing or size < FEWEST_ROWS_TO_SPECIALISE
            strategy = Strategy(self.accelerator, missing, tile.by_column)
            elsewhere = isinstance(tile.x, jax.Array) and tile.x.devices() != {device}
            x = jax.device_put(tile.x, device) if elsewhere else tile.x
            result, sizes = compiled(self._query, strategy)(*arguments, x)
            if tile.check is not None:
                unchecked[tile.check] = sizes
            return cast(_Result, result)

        def check() -> None:
            for judge, sizes in zip(unchecked, jax.device_get([*unchecked.values()]), strict=True):
                judge(sizes)

        with self.running_on(device):
            arguments = self._arguments_on(device, many_tiles=first_row + len(chunk) > size)
            try:
                yield map(evaluate, self.feed.tiles(chunk, size, first_row, self.accelerator))
            except Exception:
                # An infinite input is the likelier cause.
                check()
                raise
            if unchecked:
                check()

    @contextlib.contextmanager
    def running_on(self, device: jax.Device) -> Iterator[None]:
        """In this thread, compute at once, in float64 unless it is an accelerator."""
        with jax.enable_x64(not self.accelerator), jax.core.eval_context(), running_on(device):
            yield

    def _fetch(self, tree: _Finished) -> _Finished:
        """A CPU's arrays are on the host already, and `device_get` would only add its overhead."""
        fetched = jax.device_get(tree) if self.accelerator else jax.tree.map(np.asarray, tree)
        return cast(_Finished, fetched)

    def _arguments_on(self, device: jax.Device, many_tiles: bool) -> tuple[object, object]:
        if many_tiles and device not in self._placed:
            held = (
                leaf for leaf in jax.tree.leaves(self._arguments) if isinstance(leaf, jax.Array)
            )
            # An array that is tied to its device makes JAX compile again, so most are left free.
            there = all(leaf.devices() == {device} for leaf in held)
            self._placed[device] = jax.device_put(self._arguments, None if there else device)
        return self._placed.get(device, self._arguments)


def _empty(rows: int, like: np.ndarray) -> np.ndarray:
    return np.empty((rows, *like.shape[1:]), like.dtype)


@functools.cache
def compiled(query: Callable[..., object], strategy: Strategy) -> jax.stages.Wrapped:
    """Gives the query's results, and on an accelerator the tile's `column_sizes`."""

    def run(ensemble: Ensemble, constants: object, x: Tile) -> tuple[object, jax.Array | None]:
        x = x.T if strategy.by_column else x
        sizes = column_sizes(x) if strategy.accelerator else None
        return _ask(query, ensemble, constants, x, strategy), sizes

    options = None if strategy.accelerator else ON_ONE_THREAD | WIDE_VECTORS
    return jax.jit(run, compiler_options=options)


@kept
def _ask(query: Callable[..., object], *arguments: object) -> object:
    return query(*arguments)
