"""Where a command's results go, and in which format."""

import os
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import pandas as pd

from jaxpi.base.destinations import is_stream, replacing
from jaxpi.cli.options import Writing
from jaxpi.cli.sources import path_and_sheet
from jaxpi.cli.terminal import terminal_text
from jaxpi.tables.files import writing
from jaxpi.tables.files.parquet import import_parquet

_FILE_FORMATS = ("csv", "tsv", "json", "xlsx", "parquet")


def check_destination(path: str | None, *sources: str | None) -> None:
    """Refuse a bad output path before the work starts."""
    if path is None or is_stream(path):
        return
    if os.path.isdir(path) or not Path(path).resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: it must be a file in a folder that exists.")
    read = [path_and_sheet(source)[0] for source in sources if source]
    if os.path.isfile(path) and any(os.path.isfile(s) and os.path.samefile(s, path) for s in read):
        raise ValueError(
            f"{path} is an input of this command. Choose another file for the results."
        )


def chosen_format(options: Writing) -> str:
    if options.out is None:
        return options.format or ("table" if sys.stdout.isatty() else "csv")
    suffix = Path(options.out).suffix.lower()[1:]
    if options.format and suffix in _FILE_FORMATS and suffix != options.format:
        raise ValueError(f"--format {options.format} does not match the name {options.out}.")
    if not (options.format or suffix in ("", "txt", *_FILE_FORMATS) or is_stream(options.out)):
        raise ValueError(f"Cannot write .{suffix} files. Use one of: {', '.join(_FILE_FORMATS)}.")
    if suffix == "parquet":
        import_parquet()
    return options.format or (suffix if suffix in _FILE_FORMATS else "csv")


def write_results(
    chunks: Iterable[pd.DataFrame], form: str, path: str | None, ids: Collection[str] = ()
) -> None:
    """Write one or more chunks with the same columns. A file appears only when it is complete."""
    if path is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding=None if form == "table" else "utf-8", errors="replace")
        sys.stdout.writelines(_as_text(chunks, form))
        sys.stdout.flush()
        return
    with replacing(path) as file:
        if form == "xlsx":
            writing.write_workbook(chunks, file, ids)
        elif form == "parquet":
            writing.write_parquet(chunks, file)
        else:
            file.writelines(text.encode() for text in _as_text(chunks, form))


def _as_text(chunks: Iterable[pd.DataFrame], form: str) -> Iterator[str]:
    if form == "table":
        return terminal_text(chunks)
    if form == "json":
        return writing.json_text(chunks)
    return writing.delimited_text(chunks, "\t" if form == "tsv" else ",")
