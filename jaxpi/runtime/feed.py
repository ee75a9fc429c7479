"""Turn chunks of candidates into checked float32 tiles, on the host or where they already are."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jaxtyping import Array

from jaxpi.base.buckets import pad_rows
from jaxpi.base.devices import is_accelerator
from jaxpi.base.warning import warn
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.exceptions import TableWarning
from jaxpi.tables.chunks import join, rows_of
from jaxpi.tables.column import Unseen, warn_unseen
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import LEAVE_BLANK
from jaxpi.tables.frame_rows import FrameRows
from jaxpi.tables.lazy_rows import DeviceRows, PaddedIndex, Rows, fetched
from jaxpi.tables.seen_inputs import SeenInputs
from jaxpi.tables.unit_slips import UnitWatch

FEWEST_ROWS_TO_SPECIALISE = 2048
"""On fewer, a program of their own would not repay its compilation."""

_FEWEST_ROWS_TO_JUDGE = 4
# To read them all would slow a wide table's predictions.
_FIRST_ROWS = 2048

_Tile = TypeVar("_Tile", np.ndarray, Array)


class Padded(NamedTuple):
    """A tile, whether any of its inputs may be NaN, and whether it is transposed.

    One that is not yet checked has a `check`, which must be given its `column_sizes`.
    """

    x: np.ndarray | Array
    missing: bool
    by_column: bool = False
    check: Callable[[np.ndarray], None] | None = None


class Feed:
    """One pass over candidates. It remembers what is doubtful in them.

    With `seen_inputs`, it checks the rows that are on the host against them.
    """

    def __init__(
        self, encoding: Encoding, scaling: InputScaling, seen_inputs: SeenInputs | None = None
    ) -> None:
        self.encoding, self._scaling = encoding, scaling
        self._seen_inputs = seen_inputs
        self._units: list[UnitWatch] = []
        self._unseen: Unseen = {}
        self._blank: list[np.ndarray] = []
        self._none_blank = False
        self._first: tuple[Rows, np.ndarray] | None = None

    @cached_property
    def _scaled(self) -> bool:
        return len(self._scaling.changed_columns()) > 0

    def prepared(self, chunk: Rows) -> Rows:
        """The chunk on the host, unless it can be used on its device."""
        stays = isinstance(chunk, DeviceRows) and self.encoding.is_encoded(chunk.array.shape[1])
        return chunk if stays or isinstance(chunk, FrameRows) else fetched(chunk)

    def takes_as_they_are(self, rows: np.ndarray) -> bool:
        """Whether these rows need no encoding or scaling, and are all finite. That is noted."""
        taken = not self._scaled and self.encoding.is_encoded(rows.shape[1]) and _all_finite(rows)
        self._none_blank |= taken
        return taken

    def tiles(self, chunk: Rows, size: int, first_row: int, unread: bool) -> Iterator[Padded]:
        """Of a `prepared` chunk. An empty one gives a tile too, so that results have a shape.

        With `unread` their checks are left to the caller, and no tile is waited for.
        """
        if isinstance(chunk, DeviceRows):
            return self._on_device(chunk, size, first_row, unread)
        return self._on_host(chunk, size, first_row, unread)

    def warn_of_inputs(self) -> None:
        """Warn of new categories, and of an input that was always blank or in another unit."""
        warn_unseen(self._unseen)
        if self._units:
            self._units[0].warn()
        if self.encoding.named and self._blank and not self._none_blank:
            sources = self.encoding.source_column[self._blank[0]]
            if names := [self.encoding.columns[index].name for index in np.unique(sources)]:
                warn(
                    f"The inputs {names} are blank in every row, so each prediction rests on a "
                    "guess at them. If they are results, fit without them.",
                    TableWarning,
                )

    def warn_of_first_rows(self) -> None:
        """Warn of a -999 or the like in them, and of a number far beyond the measurements."""
        if self._first is None or self._seen_inputs is None:
            return
        table, encoded = self._first
        frame = table.frame if isinstance(table, FrameRows) else table
        labels = frame.index if isinstance(frame, pd.DataFrame) else range(len(encoded))
        for found in self._seen_inputs.new_fills(self.encoding, encoded, labels):
            warn(f"{found} It is taken as given. {LEAVE_BLANK}", TableWarning)
        self.warn_if_far(encoded, labels)

    def warn_if_far(self, encoded: np.ndarray, labels: pd.Index | range) -> None:
        seen, slipped = self._seen_inputs, self._units[0].slipped if self._units else ()
        if seen is not None and (found := seen.far_values(self.encoding, encoded, labels, slipped)):
            warn(found, TableWarning)

    def _on_host(self, table: Rows, size: int, first_row: int, unread: bool) -> Iterator[Padded]:
        tiles = self._encoded(table, size)
        if not first_row:
            self._first = table, join(tiles[: -(-_FIRST_ROWS // size)])[:_FIRST_ROWS]
        # Frames are stored by column, as the trees read them. Transposing twice would be slow.
        by_column = size >= FEWEST_ROWS_TO_SPECIALISE and tiles[0].strides[0] <= tiles[0].strides[1]
        for tile, rows in zip(tiles, _spans(sum(map(len, tiles)), size), strict=True):
            self._watch_units(tile)
            own = self._scaling.apply(tile, "F" if by_column else "C")
            x = pad_rows(own, size).T if by_column else pad_rows(own, size)
            check = partial(self._check, table, rows, first_row)
            if unread:
                yield Padded(x, True, by_column, check)
                continue
            finite = _all_finite(own)
            check(None if finite else column_sizes(own))
            yield Padded(x, not finite, by_column)

    def _encoded(self, table: Rows, size: int) -> list[np.ndarray]:
        if isinstance(table, FrameRows):
            return table.encode(self._unseen, np.float64 if self._scaled else np.float32, size)
        encoded = self.encoding.encode(fetched(table), self._unseen)
        return [encoded[rows] for rows in _spans(len(encoded), size)]

    def _on_device(
        self, chunk: DeviceRows, size: int, first_row: int, unread: bool
    ) -> Iterator[Padded]:
        spans = _spans(len(chunk), size)
        with jax.enable_x64(not is_accelerator(chunk.device) or chunk.array.dtype.itemsize == 8):
            tiles = [_cut(chunk.array, chunk[rows].padded(size), self._scaling) for rows in spans]
        checks = [partial(self._check, chunk, rows, first_row) for rows in spans]
        if unread:
            yield from (Padded(x, True, False, c) for x, c in zip(tiles, checks, strict=True))
            return
        findings = jax.device_get([_survey(x) for x in tiles])
        for x, check, (missing, sizes) in zip(tiles, checks, findings, strict=True):
            check(sizes)
            yield Padded(x, bool(missing))

    def _watch_units(self, encoded: np.ndarray) -> None:
        if self._seen_inputs is None or len(encoded) < _FEWEST_ROWS_TO_JUDGE:
            return
        # Made only now, to keep a call on one row quick. If threads add two, the first counts.
        if not self._units:
            self._units.append(UnitWatch(self.encoding, self._seen_inputs.ends))
        self._units[0].see(encoded)

    def _check(self, chunk: Rows, rows: slice, first_row: int, sizes: np.ndarray | None) -> None:
        """`sizes` is None for rows that are all finite."""
        if sizes is not None and np.isinf(sizes).any():
            # A number that is only too large for float32 is allowed.
            table = fetched(rows_of(chunk, rows))
            encoded = self.encoding.encode(table, {})
            self.encoding.reject_infinite(encoded, table, first_row + rows.start)
        if sizes is None or sizes.min() >= 0:
            self._none_blank |= rows.stop > rows.start
        elif rows.stop - rows.start >= _FEWEST_ROWS_TO_JUDGE:
            self._blank[:] = [np.all([sizes < 0, *self._blank], axis=0)]


def column_sizes(x: _Tile) -> _Tile:
    """For each column: -1 if it is all NaN, inf if it has an infinity, and else finite from 0."""
    if isinstance(x, np.ndarray):
        return np.fmax.reduce(np.abs(x), axis=0, initial=-1)
    # A finite sum clears the whole tile, in one pass that writes nothing.
    return lax.cond(
        jnp.isfinite(x.sum()),
        lambda: jnp.zeros(x.shape[1], x.dtype),
        lambda: jnp.where(jnp.isnan(x), -1, jnp.abs(x)).max(axis=0),
    )


def _spans(rows: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size)]


def _all_finite(x: np.ndarray) -> bool:
    # The sum of squares takes one pass and no memory, but may overflow.
    flat = x.ravel("K")
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.vdot(flat, flat)) or np.isfinite(flat).all())


@jax.jit
def _cut(array: Array, index: PaddedIndex, scaling: InputScaling) -> Array:
    return scaling.apply(array[index.rows()]).astype(jnp.float32)


@jax.jit
def _survey(x: Array) -> tuple[Array, Array]:
    return jnp.isnan(x).any(), column_sizes(x)
