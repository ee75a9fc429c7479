"""Run a compiled query over a table: in chunks, on every core and every local device."""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxpi.base.buckets import batch_bucket, pad_rows
from jaxpi.base.precision import float64_now
from jaxpi.base.tiling import ON_ONE_THREAD, Strategy
from jaxpi.base.warning import warn
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.exceptions import TableWarning
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.runtime.threads import map_on_threads, thread_count
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.encoding import Encoding, Unseen, warn_unseen
from jaxpi.tables.intake import Table

_Members = TypeVar("_Members", bound=Ensemble)
_Constants = TypeVar("_Constants")
_Result = TypeVar("_Result")

Query = Callable[[_Members, _Constants, Tile, Strategy], _Result]
"""What to compute for a tile: a pytree of arrays with a leading axis of rows."""

_FEWEST_ROWS_TO_SPECIALISE = 2048
_FEWEST_ROWS_TO_MISS_AN_INPUT = 4
_ROWS_IN_A_CPU_CHUNK = 32_768
_CHUNK_BYTES = 16 << 20
# While one thread waits for an accelerator, the others encode and transfer the next tiles.
_ACCELERATOR_THREADS = 3


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


class Engine(Generic[_Result]):
    """One pass of one query over candidates."""

    def __init__(
        self,
        query: Query[_Members, _Constants, _Result],
        ensemble: _Members,
        constants: _Constants,
        encoding: Encoding,
        scaling: InputScaling,
        n_jobs: int | None,
    ) -> None:
        self._query, self._encoding, self._scaling = query, encoding, scaling
        self._arguments = (ensemble, constants)
        self._placed: dict[Mesh | None, tuple[object, object]] = {}
        self._devices = jax.local_devices()
        self._accelerator = is_accelerator(self._devices[0])
        self._tile = ensemble.tile_rows(Strategy(self._accelerator))
        self.threads = _ACCELERATOR_THREADS if self._accelerator else thread_count(n_jobs)
        self._unseen: Unseen = {}
        self._blank: list[np.ndarray] = []
        self._any_complete = False

        fitting = _CHUNK_BYTES // (8 * (encoding.width + ensemble.n_outputs**2))
        step = self._tile * len(self._devices)
        self.chunk_rows = step * max(1, min(fitting, _ROWS_IN_A_CPU_CHUNK) // step)

    def run(self, table: Table) -> _Result:
        """`collect`, and then warn of anything doubtful in the table."""
        results = self.collect(table)
        self.warn_of_inputs()
        return results

    def collect(self, table: Table) -> _Result:
        """The query's results for a whole table."""
        tiles = -(-len(table) // self._tile)
        if tiles <= 1:
            return self.evaluate(table)
        # The first rows give the results' shapes, and compile the query before threads race to.
        head = self._tile * len(self._devices)
        first = self.evaluate(rows_of(table, slice(head)))
        results = jax.tree.map(lambda a: np.empty((len(table), *a.shape[1:]), a.dtype), first)
        _write(results, 0, first)
        step = min(self.chunk_rows, head * max(1, tiles // (16 * self.threads)))

        def fill(start: int) -> None:
            for offset, part in self._tiles(rows_of(table, slice(start, start + step)), start):
                _write(results, start + offset, part)

        collections.deque(
            map_on_threads(fill, range(head, len(table), step), self.threads, compiled=True),
            maxlen=0,
        )
        return results

    def evaluate(self, chunk: Table, first_row: int = 0) -> _Result:
        """The query's results for one chunk, on the calling thread."""
        parts = [part for _, part in self._tiles(chunk, first_row)]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)

    def warn_of_inputs(self) -> None:
        """Warn of the new categories met so far, and of an input that was blank in every row."""
        warn_unseen(self._unseen)
        if self._encoding.named and self._blank and not self._any_complete:
            sources = self._encoding.source_column[self._blank[0]]
            if names := [self._encoding.columns[index].name for index in sources]:
                warn(
                    f"The inputs {names} are blank in every row, so each prediction rests on a "
                    "guess at them. If they are results, fit without them.",
                    TableWarning,
                )

    def _tiles(self, chunk: Table, first_row: int) -> Iterator[tuple[int, _Result]]:
        encoded = self._encoding.encode(chunk, self._unseen)
        x = self._scaling.apply(encoded)
        missing = not np.isfinite(x).all()
        if missing:
            self._encoding.reject_infinite(encoded, chunk, first_row)
        if missing and len(x) >= _FEWEST_ROWS_TO_MISS_AN_INPUT:
            self._blank[:] = [np.all([np.isnan(x).all(axis=0), *self._blank], axis=0)]
        self._any_complete |= not missing and len(x) > 0
        # A short last chunk takes the same program as the rest, so equal rows tie exactly.
        size = self._tile if first_row else batch_bucket(len(x), self._tile)
        mesh = None
        if len(self._devices) > 1 and len(x) > self._tile:
            mesh, size = Mesh(self._devices, ("rows",)), size * len(self._devices)
        # On a few rows the program that allows NaN costs no more, so one compilation serves.
        strategy = Strategy(self._accelerator, missing or size < _FEWEST_ROWS_TO_SPECIALISE)
        run = _compiled(self._query, strategy, mesh)
        for start in range(0, max(len(x), 1), size):
            tile = x[start : start + size]
            with float64_now():
                arguments = self._arguments if len(x) <= size and not mesh else self._place(mesh)
                result = run(*arguments, _shard(pad_rows(tile, size), mesh))
            yield start, _first_rows(result, len(tile))

    def _place(self, mesh: Mesh | None) -> tuple[object, object]:
        if mesh not in self._placed:
            target = None if mesh is None else NamedSharding(mesh, PartitionSpec())
            self._placed[mesh] = jax.device_put(self._arguments, target)
        return self._placed[mesh]


def _first_rows(result: _Result, rows: int) -> _Result:
    return jax.tree.map(lambda array: np.asarray(array)[:rows], result)


def _write(results: _Result, start: int, part: _Result) -> None:
    for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
        whole[start : start + len(piece)] = piece


def _shard(tile: np.ndarray, mesh: Mesh | None) -> np.ndarray | jax.Array:
    return (
        tile if mesh is None else jax.device_put(tile, NamedSharding(mesh, PartitionSpec("rows")))
    )


@functools.cache
def _compiled(
    query: Callable[..., object], strategy: Strategy, mesh: Mesh | None
) -> jax.stages.Wrapped:
    def run(ensemble: Ensemble, constants: object, x: Tile) -> object:
        return query(ensemble, constants, x, strategy)

    options = None if strategy.accelerator else ON_ONE_THREAD
    if mesh is None:
        return jax.jit(run, compiler_options=options)
    whole, rows = PartitionSpec(), PartitionSpec("rows")
    return jax.jit(
        jax.shard_map(
            run, mesh=mesh, in_specs=(whole, whole, rows), out_specs=rows, check_vma=False
        ),
        compiler_options=options,
    )
