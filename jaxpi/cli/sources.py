"""The files that a command reads, as the command line names them."""

import contextlib
import os
from collections.abc import Iterator

from jaxpi.cli.messages import say
from jaxpi.cli.options import Reading
from jaxpi.tables.files.opening import open_table
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.table_file import TableFile


def path_and_sheet(source: str) -> tuple[str, str | None]:
    """Split "book.xlsx:Sheet 2". A sheet's name cannot hold a colon."""
    path, _, sheet = source.rpartition(":")
    return (path, sheet) if not os.path.exists(source) and os.path.isfile(path) else (source, None)


@contextlib.contextmanager
def opened(source: str, options: Reading) -> Iterator[TableFile]:
    """The table. Whatever has been noted of it is said by the time the block ends."""
    path, sheet = path_and_sheet(source)
    reading = ReadOptions(
        sheet or options.sheet,
        options.encoding,
        options.delimiter,
        options.decimal,
        _meanings(options.read_as),
        as_flags=True,
    )
    with open_table(path, reading) as file:
        if sheet:
            file.name = source
        yield file
        say_notes(file)


def say_notes(file: TableFile) -> None:
    for note in file.notes.take():
        say(f"{file.name}: {note}")


def _meanings(statements: list[str]) -> dict[tuple[str | None, str], str]:
    """From TEXT=VALUE or COLUMN:TEXT=VALUE. Any colon may be the one that ends a column's name."""
    meanings: dict[tuple[str | None, str], str] = {}
    for statement in statements:
        text, _, meaning = (part.strip() for part in statement.rpartition("="))
        if not text or not meaning:
            raise ValueError(f'--read-as takes TEXT=VALUE, such as "<LOD=0"; got {statement!r}.')
        meanings[None, text] = meaning
        for colon in (position for position, mark in enumerate(text) if mark == ":"):
            meanings[text[:colon].strip(), text[colon + 1 :].strip()] = meaning
    return meanings
