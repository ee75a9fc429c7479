"""Write results: a table for a terminal, and CSV, JSON, xlsx or Parquet for pipes and files."""

import argparse
import itertools
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from jaxpi.cli.reading import import_parquet
from jaxpi.model.archive import replacing

_FILE_FORMATS = ("csv", "tsv", "json", "xlsx", "parquet")
_MOST_WORKBOOK_ROWS = 1_048_575
_MOST_TERMINAL_ROWS = 1_000
_NUMBER = re.compile(r"-?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A spreadsheet can show these as numbers with no loss: no leading zero, and at most 15 digits.
_SAFE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def check_destination(path: str | None, *sources: str | None) -> None:
    """Refuse a bad output path before the work starts."""
    if path is None:
        return
    if os.path.isdir(path) or not Path(path).resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: it must be a file in a folder that exists.")
    if os.path.isfile(path) and any(
        s and os.path.isfile(s) and os.path.samefile(s, path) for s in sources
    ):
        raise ValueError(
            f"{path} is an input of this command. Choose another file for the results."
        )


def chosen_format(options: argparse.Namespace) -> str:
    if options.out is None:
        return options.format or ("table" if sys.stdout.isatty() else "csv")
    suffix = Path(options.out).suffix.lower()[1:]
    if options.format and suffix in _FILE_FORMATS and suffix != options.format:
        raise ValueError(f"--format {options.format} does not match the name {options.out}.")
    if not options.format and suffix not in ("", "txt", *_FILE_FORMATS):
        raise ValueError(f"Cannot write .{suffix} files. Use one of: {', '.join(_FILE_FORMATS)}.")
    if suffix == "parquet":
        import_parquet()
    return options.format or (suffix if suffix in _FILE_FORMATS else "csv")


def write_results(chunks: Iterable[pd.DataFrame], form: str, path: str | None) -> None:
    """Write one or more chunks with the same columns. A file appears only when it is complete."""
    if path is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding=None if form == "table" else "utf-8", errors="replace")
        _write_text(iter(chunks), form, sys.stdout)
        return
    with replacing(path) as scratch:
        if form == "xlsx":
            _write_workbook(chunks, scratch)
        elif form == "parquet":
            _write_parquet(iter(chunks), scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                _write_text(iter(chunks), form, file)


def _write_text(chunks: Iterator[pd.DataFrame], form: str, file: TextIO) -> None:
    if form == "table":
        _write_table(chunks, file)
    elif form == "json":
        _write_json(chunks, file)
    else:
        for number, chunk in enumerate(chunks):
            _map_text(chunk, _defuse).to_csv(
                file,
                sep="\t" if form == "tsv" else ",",
                index=False,
                header=not number,
                lineterminator="\n",
            )


def _write_table(chunks: Iterator[pd.DataFrame], file: TextIO) -> None:
    table = next(chunks)
    while len(table) <= _MOST_TERMINAL_ROWS and (more := next(chunks, None)) is not None:
        table = pd.concat([table, more])
    shown = _map_text(table[:_MOST_TERMINAL_ROWS], lambda text: _CONTROL.sub("?", text))
    print(shown.to_string(index=False, na_rep="", float_format="{:.4g}".format), file=file)
    if len(table) > _MOST_TERMINAL_ROWS:
        print(
            f"Only the first {_MOST_TERMINAL_ROWS:,} rows are shown. Use -o FILE for all.",
            file=file,
        )


def _write_json(chunks: Iterator[pd.DataFrame], file: TextIO) -> None:
    """Python's own encoder keeps every digit of a tiny probability, which pandas' does not."""
    opening = "["
    for chunk in chunks:
        finite = chunk.replace([np.inf, -np.inf], np.nan)
        for record in finite.astype(object).where(finite.notna(), None).to_dict("records"):
            file.write(f"{opening}\n{json.dumps(record, ensure_ascii=False, default=str)}")
            opening = ","
    file.write("[]\n" if opening == "[" else "\n]\n")


def _write_workbook(chunks: Iterable[pd.DataFrame], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("jaxpi")

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, int | float) and np.isfinite(value):
            return value
        if _SAFE_NUMBER.fullmatch(str(value)):
            return float(value)
        text = WriteOnlyCell(sheet, _CONTROL.sub("?", str(value)))
        text.data_type = "s"  # Otherwise a leading = makes a formula.
        return text

    rows = 0
    try:
        for number, chunk in enumerate(chunks):
            rows += len(chunk)
            if rows > _MOST_WORKBOOK_ROWS:
                raise ValueError(
                    f"A workbook holds {_MOST_WORKBOOK_ROWS:,} rows. Use CSV or Parquet."
                )
            header = [] if number else [chunk.columns]
            for row in itertools.chain(header, chunk.itertuples(index=False, name=None)):
                sheet.append([cell(value) for value in row])
    finally:
        book.save(path)


def _write_parquet(chunks: Iterator[pd.DataFrame], path: Path) -> None:
    import pyarrow

    def as_arrow(chunk: pd.DataFrame) -> Any:
        text = {name: "string" for name, dtype in chunk.dtypes.items() if dtype.kind == "O"}
        return pyarrow.Table.from_pandas(chunk.astype(text), preserve_index=False)

    first = as_arrow(next(chunks))
    with import_parquet().ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for chunk in chunks:
            writer.write_table(as_arrow(chunk).cast(first.schema))


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O":
            changed = [change(c) if isinstance(c, str) else c for c in table[name].tolist()]
            table[name] = pd.Series(changed, table.index, object)
    return table.rename(columns=lambda name: change(str(name)))


def _defuse(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text
