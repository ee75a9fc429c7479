"""Tell whether two rows are the same experiment."""

import numpy as np
import pandas as pd

from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.tables import cells
from jaxpi.tables.encoding import Encoding


class RowKeys:
    """Hashes rows by their inputs as the trees see them, so a trip through a file changes none."""

    def __init__(self, encoding: Encoding, scaling: InputScaling) -> None:
        self._encoding, self._scaling = encoding, scaling
        self.ids = [column.name for column in encoding.columns if column.ignored]
        self._labels = [column.name for column in encoding.columns if column.categories]

    def of_inputs(self, table: pd.DataFrame) -> np.ndarray:
        encoded = self._encoding.encode(table, {})
        self._encoding.reject_infinite(encoded, table)
        x = np.zeros((len(table), encoded.shape[1] + encoded.shape[1] % 2), np.float32)
        # -0.0 is 0.0, and every NaN is the same.
        x[:, : encoded.shape[1]] += self._scaling.apply(encoded)
        x[np.isnan(x)] = np.nan
        keys = _hash(x.view(np.uint64))
        # Categories that the encoding does not know look alike to the trees, but are not.
        return keys ^ _hash_labels(table[self._labels]) if self._labels else keys

    def of_ids(self, table: pd.DataFrame) -> np.ndarray:
        return _hash_labels(table.reindex(columns=self.ids))

    def with_ids(self, table: pd.DataFrame) -> np.ndarray:
        """Keys that also tell apart rows with equal inputs and different identifiers."""
        return self.of_inputs(table) + self.of_ids(table) if self.ids else self.of_inputs(table)


def _hash_labels(table: pd.DataFrame) -> np.ndarray:
    words = np.empty(table.shape, np.uint64)
    for position, (_, column) in enumerate(table.items()):
        codes, texts = cells.labels(column)
        words[:, position] = pd.util.hash_array(np.array(texts, object), categorize=False)[codes]
    return _hash(words)


def _hash(words: np.ndarray) -> np.ndarray:
    """Of each row of 64-bit words. Each column has its own salt, so that their order counts."""
    salts = pd.util.hash_array(np.arange(1, words.shape[1] + 1))
    mixed = pd.util.hash_array((words + salts).ravel()).reshape(words.shape)
    return mixed @ np.ones(words.shape[1], np.uint64)
