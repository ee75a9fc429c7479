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

FEWEST_ROWS_TO_SPECIALISE = 2048
"""On fewer, a program of their own would not repay its compilation."""

_FEWEST_ROWS_TO_MISS_AN_INPUT = 4

_Checked = Iterator[tuple[np.ndarray | Array, bool]]
"""Tiles, and whether each is surely finite."""


class Padded(NamedTuple):
    """A tile, whether any of its inputs is NaN, and whether it is transposed."""

    x: np.ndarray | Array
    missing: bool
    by_column: bool = False


class _Findings(NamedTuple):
    """Whether a tile has an infinity or a NaN, and which of its columns are all NaN."""

    infinite: Array
    missing: Array
    blank: Array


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

    def tiles(self, chunk: Rows, size: int, first_row: int, send: bool) -> Iterator[Padded]:
        """Of a `prepared` chunk. An empty one gives a tile too, so that results have a shape.

        `send` has the default device check them, so that the host need not read float32 rows.
        """
        if isinstance(chunk, DeviceRows):
            return self._on_device(chunk, size, first_row)
        return self._on_host(chunk, size, first_row, send)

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

    def _on_host(self, chunk: Rows, size: int, first_row: int, send: bool) -> Iterator[Padded]:
        table = fetched(chunk)
        encoded = self.encoding.encode(table, self._unseen)
        # Frames are stored by column, as the trees read them. Transposing twice would be slow.
        by_column = size >= FEWEST_ROWS_TO_SPECIALISE and encoded.strides[0] <= encoded.strides[1]

        def tile(rows: slice) -> np.ndarray:
            x = pad_rows(self._scaling.apply(encoded[rows], "F" if by_column else "C"), size)
            return x.T if by_column else x

        spans = _spans(len(encoded), size)
        checked = (_checked_on_device if send else _checked_on_host)(map(tile, spans))
        for rows, (x, finite) in zip(spans, checked, strict=True):
            blank = None
            if not finite:
                own = encoded[rows]
                self.encoding.reject_infinite(own, rows_of(table, rows), first_row + rows.start)
                blank = np.isnan(own).all(axis=0)
            self._note(rows, blank)
            yield Padded(x, not finite, by_column)

    def _on_device(self, chunk: DeviceRows, size: int, first_row: int) -> Iterator[Padded]:
        spans = _spans(len(chunk), size)
        with jax.enable_x64(not is_accelerator(chunk.device) or chunk.array.dtype.itemsize == 8):
            cuts = [
                _cut(chunk.array, chunk[rows].padded_index(size), self._scaling) for rows in spans
            ]
        tiles, findings = zip(*cuts, strict=True)
        for rows, x, found in zip(spans, tiles, jax.device_get(findings), strict=True):
            if found.infinite:
                values = chunk[rows].fetch()
                self.encoding.reject_infinite(values, values, first_row + rows.start)
            self._note(rows, found.blank if found.missing else None)
            yield Padded(x, bool(found.missing))

    def _note(self, rows: slice, blank: np.ndarray | None) -> None:
        if blank is None:
            self._any_complete |= rows.stop > rows.start
        elif rows.stop - rows.start >= _FEWEST_ROWS_TO_MISS_AN_INPUT:
            self._blank[:] = [np.all([blank, *self._blank], axis=0)]


def _spans(rows: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size)]


def _all_finite(x: np.ndarray) -> bool:
    # The sum of squares takes one pass and no memory, but may overflow.
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.vdot(x, x)) or np.isfinite(x).all())


def _checked_on_host(tiles: Iterator[np.ndarray]) -> _Checked:
    return ((x, _all_finite(x)) for x in tiles)


def _checked_on_device(tiles: Iterator[np.ndarray]) -> _Checked:
    """One wait serves them all."""
    sent = jax.device_put(list(tiles))
    return zip(sent, jax.device_get([_finite(x) for x in sent]), strict=True)


@jax.jit
def _finite(x: Array) -> Array:
    """A sum that overflows only sends the host to look."""
    return jnp.isfinite(x.sum())


@jax.jit
def _cut(array: Array, index: Array, scaling: InputScaling) -> tuple[Array, _Findings]:
    rows = array[index]
    x = scaling.apply(rows).astype(jnp.float32)
    return x, _Findings(jnp.isinf(rows).any(), jnp.isnan(x).any(), jnp.isnan(x).all(axis=0))
