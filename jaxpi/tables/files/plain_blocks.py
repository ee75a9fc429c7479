"""Parse the regular rows at the start of a large delimited file with pyarrow, which is faster.

It stops at the first block that pandas might read in another way, and pandas goes on from there.
"""

import codecs
import importlib.util
import itertools
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import BinaryIO

import pandas as pd

_BLOCK_BYTES = 4 << 20
# pyarrow's own threads can lose rows, without an error, where they meet inside a quote.
_THREADS = 2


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
        ahead: deque[tuple[int, Future[pd.DataFrame | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            # A caller that wants only the first block should not wait for more.
            for wanted in itertools.chain([1], itertools.repeat(_THREADS + 1)):
                while len(ahead) < wanted:
                    start = file.tell()
                    block = file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES)
                    ahead.append((start, pool.submit(self._parse, block)))
                start, parsed = ahead.popleft()
                if (rows := parsed.result()) is None:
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
                csv.ReadOptions(use_threads=False, block_size=len(block), column_names=[*types]),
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
