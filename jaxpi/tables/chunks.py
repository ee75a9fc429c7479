"""Cut whatever holds the candidates into chunks of a steady size."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas
from jaxpi.base.types import Data
from jaxpi.tables.intake import Table, as_table


def rows_of(table: Table, rows: slice | np.ndarray) -> Table:
    return table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]


def open_candidates(candidates: Data | Iterable[Data]) -> Table | Iterable[Data]:
    """One table, or an iterable of them."""
    if isinstance(candidates, str | bytes | os.PathLike | Mapping):
        raise TypeError(
            "candidates must be an array, a DataFrame, or an iterator of them; got a "
            f"{type(candidates).__name__}. For a file, pass read_csv(path, chunksize=100_000)."
        )
    source = as_pandas(candidates)
    if hasattr(source, "shape") or not isinstance(source, Iterable):
        return as_table(source)
    if isinstance(source, Sequence) and source and np.ndim(source[0]) < 2:
        return as_table(source)
    return source


def chunks(source: Table | Iterable[Data], size: int) -> Iterator[tuple[int, Table]]:
    """(first row, chunk) pairs. A stream's rows are copied, since it may reuse its buffer."""
    if isinstance(source, pd.DataFrame | np.ndarray):
        for start in range(0, len(source), size):
            yield start, rows_of(source, slice(start, start + size))
        return
    start = held = 0
    pieces: list[Table] = []
    for item in source:
        table, used = as_table(item), 0
        while used < len(table):
            piece = rows_of(table, slice(used, used + size - held)).copy()
            if pieces and not _same_columns(pieces[0], piece):
                # Joining these would fill a missing column with blanks, and hide the mistake.
                yield start, join(pieces)
                start, held, pieces = start + held, 0, []
            pieces.append(piece)
            used, held = used + len(piece), held + len(piece)
            if held == size:
                yield start, join(pieces)
                start, held, pieces = start + held, 0, []
    if pieces:
        yield start, join(pieces)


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
