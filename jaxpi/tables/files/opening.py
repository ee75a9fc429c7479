"""Open a table file of any kind."""

import bz2
import contextlib
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from jaxpi.tables.files.delimited import DelimitedFile
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.parquet import ParquetFile
from jaxpi.tables.files.table_file import TableFile, naming


def _workbook(path: Path, name: str, options: ReadOptions) -> TableFile:
    # openpyxl is slow to import.
    from jaxpi.tables.files.workbook import WorkbookFile

    return WorkbookFile(path, name, options)


# By a file's first bytes. Whatever is none of these is delimited text.
_KINDS: dict[bytes, Callable[[Path, str, ReadOptions], TableFile]] = {
    b"PAR1": ParquetFile,
    b"PK\x03\x04": _workbook,
    b"\xd0\xcf\x11\xe0": _workbook,
}
_UNPACKERS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"\xfd7zXZ": lzma.LZMAFile,
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
}
_BLOCK = 1 << 22


@contextlib.contextmanager
def open_table(path: str | os.PathLike[str], options: ReadOptions) -> Iterator[TableFile]:
    """The table in a file, whose kind is told from its content. "-" is standard input."""
    name = os.fspath(path)
    with contextlib.ExitStack() as stack:

        def spooled(source: BinaryIO | BufferedIOBase) -> Path:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "table"
            _copy(source, copy)
            return copy

        with naming(name, options):
            local = Path(name).expanduser()
            if name == "-" or not local.is_file():
                # A pipe can be read only once.
                piped = sys.stdin.buffer if name == "-" else stack.enter_context(local.open("rb"))
                local = spooled(piped)
            start = _start(local)
            if unpack := next((f for m, f in _UNPACKERS.items() if start.startswith(m)), None):
                try:
                    local = spooled(stack.enter_context(unpack(local)))
                except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                    raise ValueError(f"It cannot be unpacked ({error}).") from error
            table = _KINDS.get(_start(local)[:4], DelimitedFile)(local, name, options)
        yield table


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _copy(source: BinaryIO | BufferedIOBase, path: Path) -> None:
    room = shutil.disk_usage(path.parent).free // 2
    with path.open("wb") as copy:
        while block := source.read(_BLOCK):
            if copy.write(block) and copy.tell() > room:
                raise ValueError(
                    f"It would fill over half the free space in {tempfile.gettempdir()}. "
                    "Save it as a plain file, or set TMPDIR."
                )
