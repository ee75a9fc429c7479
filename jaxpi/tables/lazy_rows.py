"""Candidates that are not in the host's memory, and are fetched a few at a time."""

import abc
import dataclasses
from dataclasses import dataclass
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxpi.base.buckets import pad_rows, power_of_two
from jaxpi.tables.intake import Table, as_table

_FEWEST_FETCHED = 128


@dataclass(frozen=True, eq=False)
class LazyRows(abc.ABC):
    """Some positions of a table. Indexing it chooses among them, and fetches nothing."""

    positions: range | np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        own = self.positions
        if isinstance(rows, slice):
            return dataclasses.replace(self, positions=own[rows])
        chosen = own.start + own.step * rows if isinstance(own, range) else own[rows]
        return dataclasses.replace(self, positions=chosen)

    @property
    def index(self) -> np.ndarray:
        own = self.positions
        return np.arange(own.start, own.stop, own.step) if isinstance(own, range) else own

    @property
    def span(self) -> slice | None:
        """The positions, if there are any and they are a plain range."""
        own = self.positions
        is_plain = isinstance(own, range) and own.step == 1 and len(own)
        return slice(own[0], own[-1] + 1) if is_plain else None

    def parts(self) -> list[Self]:
        """The runs of rows that no chunk may straddle."""
        return [self]

    def settled(self) -> Self:
        """Without any positions that `fetch` would skip."""
        return self

    @abc.abstractmethod
    def fetch(self) -> Table: ...


@dataclass(frozen=True, eq=False)
class DeviceRows(LazyRows):
    """Rows of a `jax.Array`."""

    array: jax.Array

    @property
    def device(self) -> jax.Device:
        (device,) = self.array.devices()
        return device

    def parts(self) -> list[Self]:
        """A sharded array is read where its shards are."""
        if len(self.array.devices()) == 1:
            return [self]
        shards = [shard for shard in self.array.addressable_shards if shard.replica_id == 0]
        shards.sort(key=lambda shard: shard.index[0].start or 0)
        arrays = [shard.data for shard in shards]
        if arrays[0].shape[1] < self.array.shape[1]:
            arrays = [jax.device_put(self.array, shards[0].device)]
        return [type(self)(range(len(array)), array) for array in arrays]

    def padded(self, size: int) -> "PaddedIndex":
        if span := self.span:
            return PaddedIndex(np.array([span.start, span.stop - 1], np.uint32), size)
        return PaddedIndex(pad_rows(self.index.astype(np.uint32), size), None)

    def fetch(self) -> np.ndarray:
        if not len(self):
            return np.empty((0, self.array.shape[1]), self.array.dtype)
        index = self.padded(max(_FEWEST_FETCHED, power_of_two(len(self))))
        with jax.enable_x64(self.array.dtype.itemsize == 8):
            return jax.device_get(_take(self.array, index))[: len(self)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PaddedIndex:
    """Row numbers, with the last repeated. Of a `run` of so many, only the ends are sent."""

    numbers: np.ndarray
    run: int | None = dataclasses.field(metadata={"static": True})

    def rows(self) -> jax.Array:
        numbers = jnp.asarray(self.numbers)
        if self.run is None:
            return numbers
        return jnp.minimum(numbers[0] + jnp.arange(self.run, dtype=numbers.dtype), numbers[1])


Rows: TypeAlias = Table | LazyRows


def as_rows(X: object) -> Rows:
    """`as_table`, except that a `jax.Array` of numbers stays where it is."""
    if isinstance(X, LazyRows):
        return X
    if not isinstance(X, jax.Array) or isinstance(X, jax.core.Tracer):
        return as_table(X)
    if not X.is_fully_addressable:
        raise ValueError(
            "This array is spread over several processes. Give each process its own share."
        )
    stays = X.ndim == 2 and X.size and X.dtype.kind in "biuf"
    return DeviceRows(range(len(X)), X) if stays else as_table(X)


def fetched(rows: Rows) -> Table:
    return rows.fetch() if isinstance(rows, LazyRows) else rows


@jax.jit
def _take(array: jax.Array, index: PaddedIndex) -> jax.Array:
    return array[index.rows()]
