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
        x = self._scaling.apply(encoded)
        # -0.0 is 0.0, and every NaN is the same.
        keys = _hash(pd.DataFrame(np.where(np.isnan(x), np.float32("nan"), x + 0)))
        # Categories that the encoding does not know look alike to the trees, but are not.
        return keys ^ _hash_labels(table[self._labels]) if self._labels else keys

    def of_ids(self, table: pd.DataFrame) -> np.ndarray:
        return _hash_labels(table.reindex(columns=self.ids))

    def with_ids(self, table: pd.DataFrame) -> np.ndarray:
        """Keys that also tell apart rows with equal inputs and different identifiers."""
        return self.of_inputs(table) + self.of_ids(table) if self.ids else self.of_inputs(table)


def _hash_labels(table: pd.DataFrame) -> np.ndarray:
    columns = (cells.labels(column) for _, column in table.items())
    hashes = [pd.util.hash_array(np.array(texts, object))[codes] for codes, texts in columns]
    return _hash(pd.DataFrame(dict(enumerate(hashes))))


def _hash(table: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(table, index=False).to_numpy()
