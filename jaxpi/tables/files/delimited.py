"""CSV and its relatives."""

import codecs
import contextlib
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from jaxpi.tables.files import sniffing
from jaxpi.tables.files.layout import find_header
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.plain_blocks import PlainBlocks
from jaxpi.tables.files.table_file import TableFile, filled_rows
from jaxpi.tables.numerals import decimal_marks

LEAST_BYTES_FOR_BLOCKS = 8 << 20


class DelimitedFile(TableFile):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        self._encoding = sniffing.detect_encoding(path, options, self.notes)
        with path.open(encoding=self._encoding, newline="") as file:
            sample = file.read(sniffing.SAMPLE_BYTES)
        given = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
        if given is not None and len(given) != 1:
            raise ValueError('The delimiter must be one character, or "tab".')
        self._delimiter = given or sniffing.detect_delimiter(sample)
        rows = sniffing.sample_rows(sample, self._delimiter)
        if not rows and sample.strip():
            raise ValueError("A cell is over 131,072 characters long. Is a quote left open?")
        if sample.lstrip('"').startswith("sep="):
            rows[0] = []
        header = find_header(rows)
        self._skipped_rows, body = header.last_row + 1, rows[header.last_row + 1 :]
        self._header_has_breaks = any("\n" in "".join(row) for row in rows[: self._skipped_rows])
        # A spreadsheet pads its header out to any side note, so a longer row is a broken one.
        self._cells_in_header = max(map(len, rows[header.first_row : header.last_row + 1]))
        for number, row in enumerate(body, self._skipped_rows + 1):
            named = [cell for cell, name in zip(row, header.names, strict=False) if not name]
            if len(row) > self._cells_in_header and any(map(str.strip, named)):
                raise self._overrun(number)
        self._set_header(header, body)
        marks = decimal_marks(set(itertools.islice(itertools.chain(*body), 20_000)))
        if self.cells.decimal is None and len(marks) == 1:
            self.cells.decimal = next(iter(marks))
            if self.cells.decimal == ",":
                self.notes.add("Numbers are read with a decimal comma.")
        self.cells.points_are_safe = self._delimiter != ";" and "," not in marks

    def _raw_chunks(
        self, numeric: Collection[str], labels: Collection[str], rows: int
    ) -> Iterator[pd.DataFrame]:
        # pandas reads plain numbers quickly, and leaves a column with anything else as text.
        quick = self.cells.decimal or self.cells.points_are_safe
        columns = zip(self._positions, self.columns, strict=True)
        parsed = {position for position, name in columns if quick and name in numeric}
        first_row = self._skipped_rows + 1
        for chunk in self._by_position(parsed, rows):
            chunk = chunk.set_axis(range(first_row, first_row + len(chunk)))
            first_row += len(chunk)
            if overrun := filled_rows(chunk.iloc[:, self._cells_in_header :]):
                raise self._overrun(overrun[0])
            yield self._named(chunk)

    def _by_position(self, parsed: Collection[int], rows: int) -> Iterator[pd.DataFrame]:
        decimal = "," if self.cells.decimal == "," != self._delimiter else "."
        encoding, skipped, done = self._encoding, self._skipped_rows, 0
        # One column more than the header, to catch rows that run over.
        positions = range(self._width + 1)
        with self.path.open("rb") as file:
            if parsed and self._skip_plain_header(file):
                encoding, skipped, done = "utf-8", 0, skipped
                for block in PlainBlocks(self._delimiter, decimal, self._width, parsed).read(file):
                    done += len(block)
                    yield block
            if not file.peek(1):
                return
            with io.TextIOWrapper(file, encoding) as text, self._naming_rows(done):
                yield from pd.read_csv(
                    text,
                    sep=self._delimiter,
                    decimal=decimal,
                    header=None,
                    names=positions,
                    index_col=False,
                    skiprows=skipped,
                    skip_blank_lines=False,
                    skipinitialspace=self._delimiter != " ",
                    dtype={i: object for i in positions if i not in parsed},
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                    chunksize=rows,
                )

    @contextlib.contextmanager
    def _naming_rows(self, done: int) -> Iterator[None]:
        """Number pandas' errors as a spreadsheet would. It began after `done` rows."""
        try:
            yield
        except pd.errors.ParserError as error:
            if found := re.search(r"inside string starting at row (\d+)", str(error)):
                row = done + int(found[1]) + 1
                raise ValueError(f"Row {row} opens a quote that is never closed.") from error
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise self._overrun(done + int(found[1])) from error
            raise

    def _skip_plain_header(self, file: BinaryIO) -> bool:
        """Move past the header of a large UTF-8 file, if each of its rows is one line."""
        utf8 = codecs.lookup(self._encoding).name in ("utf-8", "utf-8-sig")
        if not utf8 or self.path.stat().st_size < LEAST_BYTES_FOR_BLOCKS:
            return False
        lines = [file.readline(sniffing.SAMPLE_BYTES) for _ in range(self._skipped_rows)]
        whole = (line.endswith(b"\n") and b"\r" not in line[:-2] for line in lines)
        if all(whole) and not self._header_has_breaks:
            return True
        file.seek(0)
        return False

    def _overrun(self, row: int) -> ValueError:
        mark = re.sub("\t", "tab", self._delimiter)
        return ValueError(
            f"Row {row} has a cell outside the header's {self._cells_in_header} columns. If a cell "
            f"holds a {mark!r}, put it in quotes; if it is a remark, give its column a name."
        )
