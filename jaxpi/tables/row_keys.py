"""Tell whether two rows are the same experiment."""

import functools

import jax
import numpy as np
import pandas as pd

from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.tables import cells
from jaxpi.tables.column import Column
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.spellings import plainest

# Blocks of so many values stay in the cache, and in memory that the allocator reuses.
_VALUES_AT_ONCE = 1 << 16

_Labels = tuple[np.ndarray, list[str]]


class RowKeys:
    """Hashes rows by their inputs as the trees see them, so a trip through a file changes none."""

    def __init__(self, encoding: Encoding, scaling: InputScaling) -> None:
        self._encoding, self._numbers = encoding, encoding.without_indicators()
        self._scaling = jax.tree.map(lambda a: np.asarray(a)[~encoding.is_indicator], scaling)
        self.ids = [column.name for column in encoding.columns if column.ignored]
        self._labels = [column for column in encoding.columns if column.categories]

    def of_inputs(self, table: pd.DataFrame) -> np.ndarray:
        self._encoding.require_inputs(table)
        # Categories that the encoding does not know look alike to the trees, but are not.
        keys = _hash_labels([_categories(c, table[c.name]) for c in self._labels], len(table))
        if self._numbers.width:
            encoded = self._numbers.encode(table, {})
            self._numbers.reject_infinite(encoded, table)
            step = max(1, _VALUES_AT_ONCE // self._numbers.width)
            for rows in (slice(start, start + step) for start in range(0, len(table), step)):
                keys[rows] ^= _hash_numbers(self._scaling.apply(encoded[rows], "F").T)
        return keys

    def of_ids(self, table: pd.DataFrame) -> np.ndarray:
        ids = table.reindex(columns=self.ids)
        return _hash_labels([cells.labels(column) for _, column in ids.items()], len(table))

    def with_ids(self, table: pd.DataFrame) -> np.ndarray:
        """Keys that also tell apart rows with equal inputs and different identifiers."""
        return self.of_inputs(table) + self.of_ids(table) if self.ids else self.of_inputs(table)


def _hash_numbers(columns: np.ndarray) -> np.ndarray:
    pairs = np.zeros((-(-len(columns) // 2), columns.shape[1], 2), np.float32)
    # -0.0 is 0.0, and every NaN is the same.
    np.add(columns[::2], 0, out=pairs[:, :, 0])
    np.add(columns[1::2], 0, out=pairs[: len(columns) // 2, :, 1])
    np.copyto(pairs, np.nan, where=np.isnan(pairs))
    return _hash(pairs.view(np.uint64)[:, :, 0])


def _categories(column: Column, values: pd.Series) -> _Labels:
    """A file's reader respells only those that training saw."""
    codes, texts = cells.labels(values)
    return codes, [text if text in column.places else plainest(text) for text in texts]


def _hash_labels(columns: list[_Labels], rows: int) -> np.ndarray:
    keys = np.zeros(rows, np.uint64)
    for salt, (codes, texts) in zip(_salts(len(columns)), columns, strict=True):
        words = pd.util.hash_array(np.array(texts, object), categorize=False)
        keys += pd.util.hash_array(words + salt)[codes]
    return keys


def _hash(words: np.ndarray) -> np.ndarray:
    """Of (columns, rows) of 64-bit words."""
    mixed = pd.util.hash_array((words + _salts(len(words))[:, None]).ravel())
    return np.asarray(mixed.reshape(words.shape).sum(axis=0))


@functools.cache
def _salts(columns: int) -> np.ndarray:
    """Each column has its own, so their order counts."""
    return pd.util.hash_array(np.arange(1, columns + 1))
