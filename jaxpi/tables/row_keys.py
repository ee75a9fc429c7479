"""Tell whether two rows are the same experiment."""

import jax
import numpy as np
import pandas as pd

from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.tables import cells
from jaxpi.tables.encoding import Encoding

# Blocks of so many values stay in the cache, and in memory that the allocator reuses.
_VALUES_AT_ONCE = 1 << 16


class RowKeys:
    """Hashes rows by their inputs as the trees see them, so a trip through a file changes none."""

    def __init__(self, encoding: Encoding, scaling: InputScaling) -> None:
        self._encoding, self._numbers = encoding, encoding.without_indicators()
        self._scaling = jax.tree.map(lambda a: np.asarray(a)[~encoding.is_indicator], scaling)
        self.ids = [column.name for column in encoding.columns if column.ignored]
        self._labels = [column.name for column in encoding.columns if column.categories]

    def of_inputs(self, table: pd.DataFrame) -> np.ndarray:
        self._encoding.require_inputs(table)
        # Categories that the encoding does not know look alike to the trees, but are not.
        keys = (
            _hash_labels(table[self._labels]) if self._labels else np.zeros(len(table), np.uint64)
        )
        if self._numbers.width:
            encoded = self._numbers.encode(table, {})
            self._numbers.reject_infinite(encoded, table)
            step = max(1, _VALUES_AT_ONCE // self._numbers.width)
            for rows in (slice(start, start + step) for start in range(0, len(table), step)):
                keys[rows] ^= _hash_numbers(self._scaling.apply(encoded[rows], "F").T)
        return keys

    def of_ids(self, table: pd.DataFrame) -> np.ndarray:
        return _hash_labels(table.reindex(columns=self.ids))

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


def _hash_labels(table: pd.DataFrame) -> np.ndarray:
    words = np.empty(table.shape[::-1], np.uint64)
    for position, (_, column) in enumerate(table.items()):
        codes, texts = cells.labels(column)
        words[position] = pd.util.hash_array(np.array(texts, object), categorize=False)[codes]
    return _hash(words)


def _hash(words: np.ndarray) -> np.ndarray:
    """Of (columns, rows) of 64-bit words. Each column has its own salt, so their order counts."""
    salts = pd.util.hash_array(np.arange(1, len(words) + 1))
    mixed = pd.util.hash_array((words + salts[:, None]).ravel()).reshape(words.shape)
    return np.asarray(mixed.sum(axis=0))
