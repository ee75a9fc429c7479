"""`jaxpi.read_table`."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.exceptions import TableWarning
from jaxpi.tables import cells, dates
from jaxpi.tables.files.opening import open_table
from jaxpi.tables.files.options import BLANK, ReadOptions
from jaxpi.tables.files.table_file import TableFile, naming
from jaxpi.tables.spellings import find_column

Meaning = float | str | None

# A number would lose these: a leading zero, or more digits than float64 holds.
_CODE = r"0\d+|\d{16,}"


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    read_as: Mapping[str, Meaning | Mapping[str, Meaning]] | None = None,
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table as the command line does: CSV, TSV, xlsx, xls, ods or Parquet.

    Args:
        path: The file. Its kind is told from its content, and it may be compressed.
        sheet: The sheet of a workbook that holds several tables.
        encoding: Such as "cp1252". By default it is detected, as are the next two.
        delimiter: One character, or "tab".
        decimal: "." or ",".
        read_as: What cells stand for, such as `{"<LOD": 0, "failed": None}`; or for one column,
            `{"yield": {"n.d.": 0}}`. None is a blank.
        text: Columns to keep exactly as they are written.

    Returns:
        The table, with numbers as numbers, and categories, ids and dates as text. Whatever was
        skipped, or read as something other than what it says, is told in a `TableWarning`.

    Raises:
        ValueError: Where the file is ambiguous. The message names the cell, and what to do.

    Examples:
        >>> import pathlib
        >>> _ = pathlib.Path("lab.csv").write_text("solvent;yield\\nTHF;72\\nWater;16\\n")
        >>> jaxpi.read_table("lab.csv")["yield"].tolist()
        [72, 16]
    """
    options = ReadOptions(sheet, encoding, delimiter, decimal, _flattened(read_as or {}))
    with open_table(path, options) as file:
        for scope in {scope for scope, _ in options.read_as if scope not in (None, *file.columns)}:
            raise ValueError(f"read_as names {scope!r}, but the columns are {file.columns}.")
        names = [text] if isinstance(text, str) else text
        as_written = {find_column(name, file.columns, file.name) for name in names}
        file.require_values(file.columns)
        table = file.whole()
        with naming(file.name, options):
            typed = {
                name: _as_text(table[name]) if name in as_written else _typed(file, table[name])
                for name in file.columns
            }
    for note in file.notes.take():
        warn(f"{file.name}: {note}", TableWarning)
    return pd.DataFrame(typed).reset_index(drop=True)


def _typed(file: TableFile, column: pd.Series) -> pd.Series:
    if not cells.is_text(column) and not file.options.read_as:
        return column
    if dates.holds_dates(column):
        return _as_text(column) if cells.is_text(column) else column
    written = cells.filled_text(column)
    if not file.cells.holds_numbers(column):
        return _as_text(column if file.cells.holds_ids(column) else file.cells.labels(column))
    whole = written.str.fullmatch(r"[-+]?\d+")
    is_code = written.str.fullmatch(_CODE).any() and whole.all()
    if is_code or (file.cells.holds_ids(column) and not whole.all()):
        return _as_text(column)
    numbers = pd.Series(file.cells.numbers(column), column.index)
    if numbers.isna().any():
        return numbers
    if written.str.casefold().isin(list(cells.TRUTH_VALUES)).all():
        return numbers.astype(bool)
    return numbers.astype(np.int64) if whole.all() and (numbers % 1 == 0).all() else numbers


def _as_text(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, texts = cells.labels(column)
    values = np.array([text or np.nan for text in texts], object)[codes]
    return pd.Series(values.tolist(), column.index)


def _flattened(
    read_as: Mapping[str, Meaning | Mapping[str, Meaning]],
) -> dict[tuple[str | None, str], str]:
    meanings: dict[tuple[str | None, str], Meaning] = {}
    for key, value in read_as.items():
        if isinstance(value, Mapping):
            meanings |= {(key, cells.label(text)): meaning for text, meaning in value.items()}
        else:
            meanings[None, cells.label(key)] = value
    return {key: BLANK if pd.isna(value) else str(value) for key, value in meanings.items()}
