"""What every table file has in common: a header, chunks of fixed types, and named errors."""

import contextlib
import unicodedata
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpi.cli.spelling import parse_numbers
from jaxpi.model.cells import label
from jaxpi.uncertainty.outputs import nearest_hint

MOST_COLUMNS = 20_000
MOST_MEASURED_BYTES = 1 << 29
MOST_MEASURED_CELLS = 20_000_000

_CELLS_IN_A_CHUNK = 500_000


class TableFile:
    """A table with a header. Rows are labelled as a spreadsheet numbers them."""

    columns: list[str]
    decimal: str | None = None
    points_are_safe = True

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name

    def chunks(self, numeric: Collection[str] = ()) -> Iterator[pd.DataFrame]:
        """Chunks in which the `numeric` columns are float64, and no column changes its type."""
        with naming(self.name):
            for chunk in self._raw_chunks(numeric, max(64, _CELLS_IN_A_CHUNK // len(self.columns))):
                yield self.with_numbers(chunk.dropna(how="all"), numeric)

    def whole(self) -> pd.DataFrame:
        """Every row, with no text turned to numbers."""
        limit = f"{MOST_MEASURED_CELLS:,} cells and {MOST_MEASURED_BYTES >> 20} MiB"
        too_large = ValueError(f"{self.name} is too large to train on; the limit is {limit}.")
        if self.path.stat().st_size > MOST_MEASURED_BYTES:
            raise too_large
        parts, size = [], 0
        for chunk in self.chunks():
            parts.append(chunk)
            size += chunk.size
            if size > MOST_MEASURED_CELLS:
                raise too_large
        if not size:
            raise ValueError(f"{self.name} has a header but no rows.")
        return pd.concat(parts)

    def with_numbers(self, table: pd.DataFrame, numeric: Collection[str]) -> pd.DataFrame:
        changed = [name for name in numeric if table[name].dtype != float]
        table = table.copy(deep=False)
        for name in changed:
            table[name] = parse_numbers(table[name], self.decimal, self.points_are_safe)
        return table

    def _raw_chunks(self, numeric: Collection[str], rows: int) -> Iterator[pd.DataFrame]:
        raise NotImplementedError

    def _set_header(self, header: Sequence[Any], below: Sequence[Sequence[Any]] = ()) -> None:
        """Name the columns, and note which positions they have. Empty unnamed ones are dropped."""
        if len(header) > MOST_COLUMNS:
            raise ValueError(f"It has {len(header):,} columns; the limit is {MOST_COLUMNS:,}.")
        names = [clean_name("" if cell is None else label(cell)) for cell in header]
        used = {
            i
            for row in below
            for i, cell in enumerate(row)
            if cell is not None and str(cell).strip()
        }
        self._width = len(names)
        self._positions = [i for i, name in enumerate(names) if name or i in used]
        self.columns = [names[i] or f"Unnamed: {i}" for i in self._positions]
        repeated = pd.Index(self.columns).duplicated()
        if repeated.any():
            raise ValueError(f"More than one column is called {self.columns[repeated.argmax()]!r}.")

    def _named(self, chunk: pd.DataFrame) -> pd.DataFrame:
        stray = (
            chunk.drop(columns=self._positions)
            .replace(r"^\s*$", None, regex=True)
            .notna()
            .any(axis=1)
        )
        if stray.any():
            raise ValueError(
                f"Row {stray.idxmax()} has a cell outside the {len(self.columns)} named columns. "
                "Is a delimiter inside a cell without quotes?"
            )
        return chunk[self._positions].set_axis(self.columns, axis=1)


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except UnicodeError as error:
        raise ValueError(
            f"{name}: The encoding is wrong ({error}). Name it with --encoding."
        ) from error
    except (ValueError, zipfile.BadZipFile) as error:
        if str(error).startswith(name):
            raise
        raise ValueError(f"{name}: {str(error).strip()}") from error


def clean_name(name: str) -> str:
    """A column name without the differences that cannot be seen."""
    return " ".join(
        unicodedata.normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "").split()
    )


def find_column(name: str, columns: Sequence[Any], where: str) -> Any:
    for column in columns:
        if clean_name(str(column)) == clean_name(name):
            return column
    raise ValueError(f"{where} has no column {name!r}. {nearest_hint(name, columns)}")
