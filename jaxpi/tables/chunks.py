"""Cut whatever holds the candidates into chunks of a steady size."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas
from jaxpi.base.types import Data
from jaxpi.tables.intake import Table, as_table
from jaxpi.tables.lazy_rows import LazyRows, Rows, as_rows

Candidates: TypeAlias = Data | Iterable[Data] | LazyRows

_FEWEST_LEFT_ON_A_DEVICE = 65_536

_Rows = TypeVar("_Rows", bound=Rows)


def rows_of(table: _Rows, rows: slice | np.ndarray) -> _Rows:
    return cast(_Rows, table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows])


@dataclass(frozen=True, eq=False)
class _Chosen(LazyRows):
    table: Table

    def fetch(self) -> Table:
        return rows_of(self.table, self.index)


def chosen_from(table: Rows, rows: np.ndarray) -> LazyRows:
    """As `rows_of`, but a chunk is copied only in its turn, by the thread that has it."""
    return table[rows] if isinstance(table, LazyRows) else _Chosen(rows, table)


def open_candidates(candidates: Candidates) -> Rows | Iterable[Data]:
    """One table, or an iterable of them."""
    if isinstance(candidates, str | bytes | os.PathLike | Mapping):
        raise TypeError(
            "candidates must be an array, a DataFrame, or an iterator of them; got a "
            f"{type(candidates).__name__}. For a file, pass read_csv(path, chunksize=100_000)."
        )
    source = as_pandas(candidates)
    if hasattr(source, "shape") or not isinstance(source, Iterable):
        return as_rows(source)
    if isinstance(source, Sequence) and source and np.ndim(source[0]) < 2:
        return as_table(source)
    return source


def chunks(source: Rows | Iterable[Data], size: int) -> Iterator[tuple[int, Rows]]:
    """(first row, chunk) pairs. A stream's rows are copied, since it may reuse its buffer."""
    start = 0
    for chunk in _cut(source, size) if isinstance(source, Rows) else _regrouped(source, size):
        yield start, chunk
        start += len(chunk)


def _cut(table: Rows, size: int) -> Iterator[Rows]:
    for part in table.parts() if isinstance(table, LazyRows) else [table]:
        for start in range(0, len(part), size):
            yield rows_of(part, slice(start, start + size))


def _regrouped(stream: Iterable[Data], size: int) -> Iterator[Rows]:
    held = 0
    pieces: list[Table] = []
    for item in map(as_pandas, stream):
        rows = as_rows(item)
        # Short arrays on a device are joined on the host, or their tiles would be mostly padding.
        if isinstance(rows, LazyRows) and len(rows) >= min(size // 4, _FEWEST_LEFT_ON_A_DEVICE):
            yield from [join(pieces)] if pieces else []
            yield from _cut(rows, size)
            held, pieces = 0, []
            continue
        table, used = as_table(item if isinstance(rows, LazyRows) else rows), 0
        while used < len(table):
            piece = rows_of(table, slice(used, used + size - held))
            if pieces and not _same_columns(pieces[0], piece):
                # Joining these would fill a missing column with blanks, and hide the mistake.
                yield join(pieces)
                held, pieces = 0, []
            joined_now = bool(pieces) and held + len(piece) == size
            pieces.append(piece if joined_now else piece.copy())
            used, held = used + len(piece), held + len(piece)
            if held == size:
                yield join(pieces)
                held, pieces = 0, []
    if pieces:
        yield join(pieces)


def join(tables: Sequence[Table]) -> Table:
    filled = [table for table in tables if len(table)] or tables[:1]
    if len(filled) == 1:
        return filled[0]
    if all(isinstance(table, np.ndarray) for table in filled):
        return np.concatenate(filled)
    return pd.concat([pd.DataFrame(table) for table in filled])


def _same_columns(first: Table, second: Table) -> bool:
    if isinstance(first, pd.DataFrame) and isinstance(second, pd.DataFrame):
        return first.columns.equals(second.columns)
    return type(first) is type(second) and first.shape[1] == second.shape[1]
