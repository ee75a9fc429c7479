"""A long frame, read through its columns' own arrays.

`read_csv` gives each column a block of its own. Cutting, taking from and joining such a frame costs
Python's time for every block, and holds up the other threads.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import numpy.typing as npt
import pandas as pd

from jaxpi.base.precision import aligned_empty
from jaxpi.tables.column import Column, Unseen
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.lazy_rows import LazyRows

_FEWEST_ROWS = 32_768

_Source = TypeVar("_Source")


@dataclass(frozen=True, eq=False)
class FrameRows(LazyRows):
    """Each input's values are an array if they need no encoding."""

    frame: pd.DataFrame
    inputs: tuple[tuple[Column, np.ndarray | pd.Series], ...]

    def fetch(self) -> pd.DataFrame:
        return self.frame.iloc[self._rows]

    def encode(self, unseen: Unseen, dtype: npt.DTypeLike, size: int) -> list[np.ndarray]:
        """As `Encoding.encode`, in tiles of up to `size` rows that JAX can use without a copy.

        A number too large for `dtype` becomes infinite.
        """
        whole, rest = divmod(len(self), size)
        tiles = self[: whole * size]._tiles(whole, size, unseen, dtype) if whole else []
        if rest or not whole:
            tiles += self[whole * size :]._tiles(1, rest, unseen, dtype)
        return tiles

    def _tiles(
        self, count: int, size: int, unseen: Unseen, dtype: npt.DTypeLike
    ) -> list[np.ndarray]:
        width = sum(column.width for column, _ in self.inputs)
        tiles = aligned_empty((count, width, size), np.dtype(dtype))
        columns, start, rows = tiles.swapaxes(0, 1), 0, self._rows
        with np.errstate(over="ignore", under="ignore"):
            for column, values in self.inputs:
                if isinstance(values, np.ndarray):
                    columns[start] = values[rows].reshape(count, size)
                else:
                    place = columns[start : start + column.width]
                    place[:] = column.encode(values.iloc[rows], unseen).reshape(place.shape)
                start += column.width
        return [tile.T for tile in tiles]

    @property
    def _rows(self) -> slice | np.ndarray:
        return self.span or self.index


def by_columns(source: _Source, encoding: Encoding) -> _Source | FrameRows:
    """A long frame as `FrameRows`, unless it is stored by row. Anything else is left as it is."""
    if not isinstance(source, pd.DataFrame) or len(source) < _FEWEST_ROWS:
        return source
    inputs = tuple((c, _plain(c, values)) for c, values in encoding.inputs_of(source))
    arrays = (values for _, values in inputs if isinstance(values, np.ndarray))
    by_row = any(abs(array.strides[0]) > array.itemsize for array in arrays)
    return source if by_row else FrameRows(range(len(source)), source, inputs)


def _plain(column: Column, values: pd.Series) -> np.ndarray | pd.Series:
    numbers = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
    return values.to_numpy() if numbers and column.categories is None else values
