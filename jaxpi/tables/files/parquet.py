"""Parquet, through pyarrow."""

import functools
from collections.abc import Collection, Iterator
from pathlib import Path
from types import ModuleType

import pandas as pd

from jaxpi.tables.files.layout import Header
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.table_file import TableFile
from jaxpi.tables.spellings import clean_name


class ParquetFile(TableFile):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        self._open = functools.partial(
            import_parquet().ParquetFile, path, buffer_size=1 << 20, pre_buffer=False
        )
        with self._open() as file:
            self._metadata, schema = file.metadata, file.schema_arrow
        self._stored = [name for name in schema.names if not name.startswith("__index_level_")]
        names = [clean_name(name) or f"Unnamed: {i}" for i, name in enumerate(self._stored)]
        self._set_header(Header(names, units={}, first_row=0, last_row=0, skipped=[]))
        for field in schema:
            if field.type.num_fields:
                raise ValueError(f"Column {field.name!r} holds {field.type}, not one value a cell.")

    def _raw_chunks(
        self, numeric: Collection[str], labels: Collection[str], rows: int
    ) -> Iterator[pd.DataFrame]:
        first, names = 1, pd.Index(self.columns)
        coded = [self._stored[self.columns.index(name)] for name in labels]
        with self._open(metadata=self._metadata, read_dictionary=coded) as file:
            for batch in file.iter_batches(rows, columns=self._stored, use_threads=False):
                chunk = batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
                chunk.index, chunk.columns = pd.RangeIndex(first, first + len(chunk)), names
                yield chunk
                first += len(chunk)


def import_parquet() -> ModuleType:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise ImportError("Parquet needs pyarrow. Run pip install pyarrow.") from error
    return parquet
