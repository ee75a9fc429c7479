"""Readers of CSV, TSV, xlsx and Parquet."""

import argparse
import contextlib
import datetime
import itertools
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from jaxpi.cli import sniffing
from jaxpi.cli.spelling import decimal_marks
from jaxpi.cli.table import TableFile, naming

MOST_WORKBOOK_BYTES = 1 << 30


@contextlib.contextmanager
def open_table(name: str, options: argparse.Namespace) -> Iterator[TableFile]:
    """The table in a file, whose kind is told from its content. "-" is standard input."""
    with contextlib.ExitStack() as stack:
        path = Path(name)
        if name == "-" or not path.is_file():
            # A pipe can be read only once.
            source = sys.stdin.buffer if name == "-" else stack.enter_context(path.open("rb"))
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "piped"
            with path.open("wb") as copy:
                shutil.copyfileobj(source, copy)
        with naming(name), path.open("rb") as file:
            magic = file.read(4)
            if magic == b"\xd0\xcf\x11\xe0":
                raise ValueError(
                    "This is an old or password-protected Excel file. Save it as xlsx or CSV."
                )
            table = {b"PAR1": _Parquet, b"PK\x03\x04": _Workbook}.get(magic, _Text)(
                path, name, options
            )
        yield table


class _Text(TableFile):
    def __init__(self, path: Path, name: str, options: argparse.Namespace) -> None:
        super().__init__(path, name)
        self._encoding = sniffing.detect_encoding(path, options.encoding)
        with path.open(encoding=self._encoding, newline="") as file:
            sample = file.read(sniffing.SAMPLE_BYTES)
        given = {"tab": "\t", "\\t": "\t"}.get(options.delimiter, options.delimiter)
        if given is not None and len(given) != 1:
            raise ValueError('--delimiter must be one character, or "tab".')
        self._delimiter = given or sniffing.detect_delimiter(sample)
        rows = sniffing.sample_rows(sample, self._delimiter)
        if not rows and sample.strip():
            raise ValueError("A cell is over 131,072 characters long. Is a quote left open?")
        if sample.lstrip('"').startswith("sep="):
            rows[0] = []
        self._header = sniffing.find_header(rows)
        body = rows[self._header + 1 :]
        self._set_header(rows[self._header], body)
        marks = decimal_marks(set(itertools.islice(itertools.chain(*body), 20_000)))
        self.decimal = options.decimal or (next(iter(marks)) if len(marks) == 1 else None)
        self.points_are_safe = self._delimiter != ";" and "," not in marks

    def _raw_chunks(self, numeric: Collection[str], rows: int) -> Iterator[pd.DataFrame]:
        # pandas reads plain numbers quickly, and leaves a column with anything else as text.
        quick = self.decimal or self.points_are_safe
        parsed = {
            i
            for i, name in zip(self._positions, self.columns, strict=True)
            if quick and name in numeric
        }
        # One column more than the header, to catch rows that run over.
        positions = range(self._width + 1)
        with self.path.open(encoding=self._encoding) as file:
            for chunk in pd.read_csv(
                file,
                sep=self._delimiter,
                decimal="," if self.decimal == "," != self._delimiter else ".",
                header=None,
                names=positions,
                index_col=False,
                skiprows=self._header + 1,
                skip_blank_lines=False,
                skipinitialspace=self._delimiter != " ",
                dtype={i: object for i in positions if i not in parsed},
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                chunksize=rows,
            ):
                yield self._named(chunk.set_axis(chunk.index + self._header + 2))


class _Workbook(TableFile):
    def __init__(self, path: Path, name: str, options: argparse.Namespace) -> None:
        super().__init__(path, name)
        with zipfile.ZipFile(path) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise ValueError(
                    "This zip file is not an xlsx workbook. Save the table as xlsx or CSV."
                )
            if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
                raise ValueError(
                    f"It unpacks to over {MOST_WORKBOOK_BYTES >> 30} GiB. Use CSV or Parquet."
                )
        self._sheet, self.decimal = options.sheet, options.decimal
        rows = list(itertools.islice(self._rows(), sniffing.SAMPLE_ROWS))
        self._header = sniffing.find_header(rows)
        self._set_header(rows[self._header], rows[self._header + 1 :])

    def _rows(self) -> Iterator[list[Any]]:
        import openpyxl

        with self.path.open("rb") as file:
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheet = self._choose_sheet(book)
                # Some programs record a wrong size, which would cut rows off.
                sheet.reset_dimensions()
                for row in sheet.iter_rows(values_only=True):
                    yield [_workbook_cell(cell) for cell in row]
            except (KeyError, SyntaxError, TypeError, IndexError, EOFError, zlib.error) as error:
                raise ValueError(f"The workbook is damaged ({error}).") from error

    def _choose_sheet(self, book: Any) -> Any:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if self._sheet in sheets:
            return sheets[self._sheet]
        filled = [
            title
            for title, sheet in sheets.items()
            if sheet.sheet_state == "visible"
            and any(
                any(cell is not None for cell in row)
                for row in sheet.iter_rows(max_row=50, values_only=True)
            )
        ]
        if len(filled) > 1:
            asked = f"There is no sheet {self._sheet!r}. " if self._sheet else ""
            raise ValueError(
                f"{asked}The workbook has the sheets {filled}. Choose one with --sheet."
            )
        return sheets[filled[0]] if filled else book.worksheets[0]

    def _raw_chunks(self, numeric: Collection[str], rows: int) -> Iterator[pd.DataFrame]:
        source, first = itertools.islice(self._rows(), self._header + 1, None), self._header + 2
        while batch := list(itertools.islice(source, rows)):
            chunk = pd.DataFrame(batch, range(first, first + len(batch)), dtype=object)
            chunk = self._named(chunk.reindex(columns=range(max(self._width, chunk.shape[1]))))
            first += len(batch)
            yield chunk


class _Parquet(TableFile):
    def __init__(self, path: Path, name: str, options: argparse.Namespace) -> None:
        super().__init__(path, name)
        self.decimal = options.decimal
        self._file = import_parquet().ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
        self._stored = [
            n for n in self._file.schema_arrow.names if not n.startswith("__index_level_")
        ]
        self._set_header(self._stored)
        for field in self._file.schema_arrow:
            if field.type.num_fields:
                raise ValueError(f"Column {field.name!r} holds {field.type}, not one value a cell.")

    def _raw_chunks(self, numeric: Collection[str], rows: int) -> Iterator[pd.DataFrame]:
        first = 1
        for batch in self._file.iter_batches(rows, columns=self._stored, use_threads=False):
            chunk = batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
            chunk = chunk.set_axis(range(first, first + len(chunk))).iloc[:, self._positions]
            first += len(chunk)
            yield chunk.set_axis(self.columns, axis=1)


def import_parquet() -> Any:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise ImportError("Parquet needs pyarrow. Run pip install pyarrow.") from error
    return parquet


def _workbook_cell(cell: Any) -> Any:
    """Dates and times as the text that a CSV file would hold."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell).removesuffix(" 00:00:00")
    return None if cell == "" else cell
