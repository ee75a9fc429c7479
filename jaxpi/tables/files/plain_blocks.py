"""Parse the regular rows at the start of a large delimited file with pyarrow, which is faster.

It stops at the first block that pandas might read in another way, and pandas goes on from there.
"""

import codecs
import importlib.util
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pandas as pd

_BLOCK_BYTES, _BYTES_A_THREAD = 4 << 20, 1 << 20


@dataclass(frozen=True)
class PlainBlocks:
    """UTF-8 rows of exactly `width` cells, with finite numbers or blanks in the `numeric` ones."""

    delimiter: str
    decimal: str
    width: int
    numeric: Collection[int]

    def read(self, file: BinaryIO) -> Iterator[pd.DataFrame]:
        """Columns are named by position. The file is left at the first row that was not read."""
        usable = self.delimiter.isascii() and self.delimiter not in ' "'
        if not usable or importlib.util.find_spec("pyarrow") is None:
            return
        while True:
            start = file.tell()
            rows = self._parse(file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES))
            if rows is None:
                file.seek(start)
                return
            yield rows

    def _parse(self, block: bytes) -> pd.DataFrame | None:
        import pyarrow
        from pyarrow import compute, csv

        if not block.endswith(b"\n") or block.startswith(codecs.BOM_UTF8) or b"\0" in block:
            return None
        types = {
            str(position): pyarrow.float64() if position in self.numeric else pyarrow.large_string()
            for position in range(self.width)
        }
        try:
            table = csv.read_csv(
                pyarrow.py_buffer(block),
                csv.ReadOptions(block_size=_BYTES_A_THREAD, column_names=[*types]),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    null_values=[""],
                    strings_can_be_null=True,
                    decimal_point=self.decimal,
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        # Where its threads meet inside a quote, pyarrow can lose rows without an error.
        if table.num_rows != _count_lines(block):
            return None
        for position, column in enumerate(table.columns):
            if position in self.numeric:
                regular = compute.all(compute.is_finite(column), min_count=0).as_py()
            else:
                text = b"".join(part.buffers()[2] or b"" for part in column.chunks)
                # pandas drops a leading space; and a line break may be a quote left open.
                spaced = b" " in text and compute.any(compute.starts_with(column, " ")).as_py()
                regular = not (spaced or b"\n" in text or b"\r" in text)
            if not regular:
                return None
        return table.to_pandas(use_threads=False).set_axis(range(self.width), axis=1)


def _count_lines(block: bytes) -> int:
    """A line ends with a line feed, a carriage return, or both."""
    text = np.frombuffer(block, np.uint8)
    ends = text == ord("\n")
    if b"\r" in block:
        ends[:-1] |= (text[:-1] == ord("\r")) & ~ends[1:]
    return int(np.count_nonzero(ends))
