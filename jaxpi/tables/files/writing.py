"""Write results as CSV, TSV, JSON, xlsx or Parquet, a chunk at a time."""

import itertools
import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import BinaryIO

import numpy as np
import pandas as pd

from jaxpi.tables.files.parquet import import_parquet
from jaxpi.tables.spellings import FORMULA_STARTS

CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")

_MOST_WORKBOOK_ROWS = 1_048_575
_NUMBER = re.compile(r"-?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_SPREADSHEET_DIGITS = 15

Chunks = Iterable[pd.DataFrame]


def delimited_text(chunks: Chunks, delimiter: str) -> Iterator[str]:
    for number, chunk in enumerate(chunks):
        yield _map_text(chunk, _defuse).to_csv(
            sep=delimiter, index=False, header=not number, lineterminator="\n"
        )


def json_text(chunks: Chunks) -> Iterator[str]:
    """Python's own encoder keeps every digit of a tiny probability, which pandas' does not."""
    opening = "["
    for chunk in chunks:
        for row in chunk.itertuples(index=False, name=None):
            record = {str(name): _finite(cell) for name, cell in zip(chunk, row, strict=True)}
            yield f"{opening}\n{json.dumps(record, ensure_ascii=False, default=str)}"
            opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


def write_workbook(chunks: Chunks, file: BinaryIO, ids: Collection[str] = ()) -> None:
    """Text that is a plain number is stored as one, unless its column holds `ids` or codes."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("jaxpi")

    def cell(value: object, as_text: bool) -> object:
        if pd.isna(value):
            return None
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, int) and abs(value) < 10**_SPREADSHEET_DIGITS:
            return value
        if not as_text and _PLAIN_NUMBER.fullmatch(str(value)):
            return float(str(value))
        text = WriteOnlyCell(sheet, CONTROL_CHARACTERS.sub("?", str(value)))
        text.data_type = "s"  # Otherwise a leading = makes a formula.
        return text

    rows, as_text = 0, set(ids)
    try:
        for number, chunk in enumerate(chunks):
            rows += len(chunk)
            if rows > _MOST_WORKBOOK_ROWS:
                raise ValueError(
                    f"A workbook holds {_MOST_WORKBOOK_ROWS:,} rows. Use CSV or Parquet."
                )
            if not number:
                sheet.append([cell(name, True) for name in chunk.columns])
            as_text.update(str(name) for name, column in chunk.items() if _holds_codes(column))
            kinds = [name in as_text for name in chunk.columns]
            for row in chunk.itertuples(index=False, name=None):
                sheet.append(list(map(cell, row, kinds)))
    except BaseException:
        sheet.close()
        raise
    book.save(file)


def write_parquet(chunks: Chunks, file: BinaryIO) -> None:
    import pyarrow

    def as_arrow(chunk: pd.DataFrame) -> pyarrow.Table:
        text = {name: "string" for name, dtype in chunk.dtypes.items() if dtype.kind == "O"}
        return pyarrow.Table.from_pandas(chunk.astype(text), preserve_index=False)

    tables = map(as_arrow, chunks)
    first = next(tables)
    with import_parquet().ParquetWriter(file, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.cast(first.schema))


def _holds_codes(column: pd.Series) -> bool:
    """Whether numbers would lose something: a leading zero, a digit, or 1.10 against 1.1."""
    if column.dtype.kind != "O":
        return False
    texts = {c for c in column.tolist() if isinstance(c, str) and _NUMBER.fullmatch(c)}
    plain = [text for text in texts if _PLAIN_NUMBER.fullmatch(text)]
    return (
        any(re.match(r"0\d", text) for text in texts)
        or any(len(text.partition(".")[0].lstrip("-")) > _SPREADSHEET_DIGITS for text in plain)
        or len(set(map(float, plain))) < len(plain)
    )


def _finite(cell: object) -> object:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if pd.isna(cell) or (isinstance(cell, float) and math.isinf(cell)) else cell


def _map_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O":
            changed = [change(c) if isinstance(c, str) else c for c in table[name].tolist()]
            table[name] = pd.Series(changed, table.index, object)
    return table.rename(columns=lambda name: change(str(name)))


def _defuse(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(FORMULA_STARTS)
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text
