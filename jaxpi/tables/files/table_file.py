"""What every table file has in common: a header, chunks of fixed types, and named errors."""

import contextlib
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpi.base.buckets import power_of_two
from jaxpi.base.wording import name_rows
from jaxpi.tables import cells
from jaxpi.tables.files.layout import Header
from jaxpi.tables.files.notes import Notes
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.summaries import summary_rows
from jaxpi.tables.files.values import CellReader
from jaxpi.tables.numerals import split_quantity

MOST_COLUMNS = 20_000
MOST_MEASURED_BYTES = 1 << 29
MOST_MEASURED_CELLS = 20_000_000

_CELLS_IN_A_CHUNK = 1_000_000
# A table pasted from Markdown ends with a fence.
_FOOTNOTE = re.compile(r"[#*†‡]+\s*\w+\s|(foot)?notes?\s*:|source\s*:|(```|~~~)\s*$", re.I)


class TableFile:
    """A table with a header. Rows are labelled as a spreadsheet numbers them.

    A kind of file calls `_set_header`, and gives `_raw_chunks`.

    Attributes:
        cells: Reads its columns as numbers or labels.
        notes: What was skipped, or read as something other than what it says.
    """

    columns: list[str]

    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self.path, self.name, self.options = path, name, options
        self.notes = Notes()
        self.cells = CellReader(options, self.notes)

    def chunks(
        self, numeric: Collection[str] = (), labels: Collection[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """Chunks in which the `numeric` columns are parsed, and no column changes its type.

        The `labels` may come as categoricals, where that is quicker.
        """
        # A power of two of rows seldom has to be regrouped for the engine.
        rows = max(64, power_of_two(_CELLS_IN_A_CHUNK // len(self.columns)) // 2)
        with naming(self.name, self.options):
            for chunk in self._raw_chunks(numeric, labels, rows):
                yield self.with_numbers(self._without_other_rows(chunk), numeric)

    def whole(self) -> pd.DataFrame:
        """Every row, with no text turned to numbers."""
        limit = f"{MOST_MEASURED_CELLS:,} cells and {MOST_MEASURED_BYTES >> 20} MiB"
        too_large = ValueError(f"{self.name} is too large to read whole; the limit is {limit}.")
        if self.path.stat().st_size > MOST_MEASURED_BYTES:
            raise too_large
        parts, size = [], 0
        for chunk in self.chunks():
            parts += [chunk] if len(chunk) else []
            size += chunk.size
            if size > MOST_MEASURED_CELLS:
                raise too_large
        if not size:
            raise ValueError(f"{self.name} has a header but no rows.")
        table = pd.concat(parts)
        self.reject_summaries(table)
        return table

    def with_numbers(self, table: pd.DataFrame, numeric: Collection[str]) -> pd.DataFrame:
        table = table.copy(deep=False)
        dtypes = table.dtypes.to_dict()
        for name in numeric:
            if dtypes[name] != np.float64 or self.options.read_as:
                table[name] = self.cells.numbers_or_dates(table[name])
        return table

    def reject_summaries(self, table: pd.DataFrame) -> None:
        found = summary_rows(table)
        if found:
            labels = ", ".join(dict.fromkeys(repr(label) for label in found.values() if label))
            verb, them = ("is a summary", "it") if len(found) == 1 else ("are summaries", "them")
            raise ValueError(
                f"{self.name}: {name_rows(list(found)).capitalize()} {verb} "
                f"({labels or 'the sum or mean of the rows above'}). Delete {them}."
            )

    def require_values(self, columns: Collection[str]) -> None:
        """Refuse columns that read as blank only because the file does not hold their values."""

    def _raw_chunks(
        self, numeric: Collection[str], labels: Collection[str], rows: int
    ) -> Iterator[pd.DataFrame]:
        """Chunks of about `rows` rows. The `numeric` columns may be parsed already, or not."""
        raise NotImplementedError

    def _set_header(self, header: Header, below: Sequence[Sequence[object]] = ()) -> None:
        """Name the columns, and note their positions. A sparse unnamed one is a margin."""
        names = header.names
        named = [position for position, name in enumerate(names) if name]
        if len(named) > MOST_COLUMNS:
            raise ValueError(f"It has {len(named):,} columns; the limit is {MOST_COLUMNS:,}.")
        filled = [[i for i, cell in enumerate(row) if _is_filled(cell)] for row in below]
        counts = np.bincount([i for row in filled for i in row], minlength=len(names))
        rows = sum(bool(row) for row in filled)
        self._width = len(names)
        self._positions = [i for i, name in enumerate(names) if name or 2 * counts[i] > rows]
        self.columns = [names[i] or f"Unnamed: {i}" for i in self._positions]
        repeated = pd.Index(self.columns).duplicated()
        if repeated.any():
            name = self.columns[repeated.argmax()]
            raise ValueError(f"More than one column is called {name!r}. Rename one of them.")
        self._mostly_numbers = {
            name
            for name, i in zip(self.columns, self._positions, strict=True)
            if 2 * sum(_is_number(row[i]) for row in below[:40] if i < len(row)) > min(rows, 40)
        }
        for name, position in zip(self.columns, self._positions, strict=True):
            if position in header.units:
                self.cells.units[name] = header.units[position]
        self._note_header(header)

    def _note_header(self, header: Header) -> None:
        self.notes.add_rows("Skipped what is above the header", [n + 1 for n in header.skipped])
        if header.last_row > header.first_row:
            units = ", ".join(f"{name} in {unit}" for name, unit in self.cells.units.items())
            rows = range(header.first_row + 1, header.last_row + 2)
            self.notes.add_rows("The header takes several rows", rows, units and f"Units: {units}.")

    def _named(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """The named columns of a chunk that has a column for each position."""
        if chunk.shape[1] == len(self._positions):
            return chunk.set_axis(self.columns, axis=1)
        rows = filled_rows(chunk.drop(columns=self._positions))
        self.notes.add_rows("Skipped cells that stand beside the table, under no name", rows)
        return chunk[self._positions].set_axis(self.columns, axis=1)

    def _without_other_rows(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """Leave out blank rows, remarks on a row of their own, and repeats of the header."""
        numbers = np.flatnonzero([kind.kind == "f" for kind in chunk.dtypes])[:2]
        if len(numbers) == 2 and not any(chunk.iloc[:, n].hasnans for n in numbers.tolist()):
            return chunk
        filled = chunk.notna().to_numpy()
        count = filled.sum(axis=1)
        skipped = count == 0
        for position in np.flatnonzero(filled[count == 1].any(axis=0)).tolist():
            name, column = self.columns[position], chunk.iloc[:, position]
            if column.dtype.kind != "O" or len(self.columns) < 2:
                continue
            lone = np.flatnonzero((count == 1) & filled[:, position])
            remarks = [row for row in lone if self._is_remark(name, column.iat[row])]
            self.notes.add_rows(
                "Skipped a remark on a row of its own", chunk.index[remarks].tolist()
            )
            skipped[remarks] = True
        if chunk.dtypes.iloc[-1].kind == "O" and len(self.columns) > 1:
            maybe = np.flatnonzero(chunk.iloc[:, -1].isin(self.columns[-1:]))
            headers = [row for row in maybe if chunk.iloc[row].tolist()[1:] == self.columns[1:]]
            self.notes.add_rows("Skipped a repeat of the header", chunk.index[headers].tolist())
            skipped[headers] = True
        return chunk[~skipped] if skipped.any() else chunk

    def _is_remark(self, name: str, cell: object) -> bool:
        if not isinstance(cell, str):
            return False
        sentence = len(cell.split()) > 1 and not split_quantity(cell)
        stated = cell.strip() in self.options.meanings(name)
        return bool(_FOOTNOTE.match(cell)) or (
            sentence and name in self._mostly_numbers and not stated
        )


def filled_rows(table: pd.DataFrame) -> list[int]:
    """The labels of the rows that hold more than blanks and spaces."""
    if table.empty:
        return []
    rows = table[table.notna().any(axis=1)]
    return rows.index[[any(map(_is_filled, row)) for row in rows.to_numpy(object)]].tolist()


@contextlib.contextmanager
def naming(name: str, options: ReadOptions) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except UnicodeError as error:
        raise ValueError(
            f"{name}: The encoding is wrong ({error}). Name it with {options.option('encoding')}."
        ) from error
    except (ValueError, zipfile.BadZipFile) as error:
        if str(error).startswith(name):
            raise
        raise ValueError(f"{name}: {str(error).strip()}") from error


def _is_filled(cell: object) -> bool:
    return cell is not None and cell == cell and bool(str(cell).strip())


def _is_number(cell: object) -> bool:
    return _is_filled(cell) and bool(split_quantity(cells.label(cell)))
