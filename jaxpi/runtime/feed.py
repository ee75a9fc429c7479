"""Turn chunks of candidates into checked float32 tiles, on the host or where they already are."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpi.base.buckets import pad_rows
from jaxpi.base.devices import is_accelerator
from jaxpi.base.warning import warn
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.exceptions import TableWarning
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.encoding import Encoding, Unseen, warn_unseen
from jaxpi.tables.lazy_rows import DeviceRows, Rows, fetched

_FEWEST_ROWS_TO_MISS_AN_INPUT = 4


class Padded(NamedTuple):
    """A tile, and whether any of its inputs is NaN."""

    x: np.ndarray | Array
    missing: bool


class Feed:
    """One pass over candidates. It remembers what is doubtful in them."""

    def __init__(self, encoding: Encoding, scaling: InputScaling) -> None:
        self.encoding, self._scaling = encoding, scaling
        self._unseen: Unseen = {}
        self._blank: list[np.ndarray] = []
        self._any_complete = False

    def prepared(self, chunk: Rows) -> Rows:
        """The chunk on the host, unless it can be used on its device."""
        stays = isinstance(chunk, DeviceRows) and self.encoding.is_encoded(chunk.array.shape[1])
        return chunk if stays else fetched(chunk)

    def tiles(self, chunk: Rows, size: int, first_row: int) -> Iterator[Padded]:
        """Of a `prepared` chunk. An empty one gives a tile too, so that results have a shape."""
        if isinstance(chunk, DeviceRows):
            return self._on_device(chunk, size, first_row)
        return self._on_host(chunk, size, first_row)

    def warn_of_inputs(self) -> None:
        """Warn of the new categories met so far, and of an input that was blank in every row."""
        warn_unseen(self._unseen)
        if self.encoding.named and self._blank and not self._any_complete:
            sources = self.encoding.source_column[self._blank[0]]
            if names := [self.encoding.columns[index].name for index in np.unique(sources)]:
                warn(
                    f"The inputs {names} are blank in every row, so each prediction rests on a "
                    "guess at them. If they are results, fit without them.",
                    TableWarning,
                )

    def _on_host(self, chunk: Rows, size: int, first_row: int) -> Iterator[Padded]:
        table = fetched(chunk)
        encoded = self.encoding.encode(table, self._unseen)
        for rows in _spans(len(encoded), size):
            x, blank = self._scaling.apply(encoded[rows]), None
            if not _all_finite(x):
                where = first_row + rows.start
                self.encoding.reject_infinite(encoded[rows], rows_of(table, rows), where)
                blank = np.isnan(x).all(axis=0)
            yield self._noted(pad_rows(x, size), rows, blank)

    def _on_device(self, chunk: DeviceRows, size: int, first_row: int) -> Iterator[Padded]:
        for rows in _spans(len(chunk), size):
            part = chunk[rows]
            with jax.enable_x64(not is_accelerator(part.device) or part.array.dtype.itemsize == 8):
                x, *findings = _cut(part.array, part.padded_index(size), self._scaling)
            infinite, missing, blank = jax.device_get(findings)
            if infinite:
                values = part.fetch()
                self.encoding.reject_infinite(values, values, first_row + rows.start)
            yield self._noted(x, rows, blank if missing else None)

    def _noted(self, x: np.ndarray | Array, rows: slice, blank: np.ndarray | None) -> Padded:
        if blank is None:
            self._any_complete |= rows.stop > rows.start
        elif rows.stop - rows.start >= _FEWEST_ROWS_TO_MISS_AN_INPUT:
            self._blank[:] = [np.all([blank, *self._blank], axis=0)]
        return Padded(x, blank is not None)


def _spans(rows: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size))


def _all_finite(x: np.ndarray) -> bool:
    # The sum of squares takes one pass and no memory, but may overflow.
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.vdot(x, x)) or np.isfinite(x).all())


@jax.jit
def _cut(array: Array, index: Array, scaling: InputScaling) -> tuple[Array, Array, Array, Array]:
    rows = array[index]
    x = scaling.apply(rows).astype(jnp.float32)
    return x, jnp.isinf(rows).any(), jnp.isnan(x).any(), jnp.isnan(x).all(axis=0)
