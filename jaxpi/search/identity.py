"""Tell whether two rows are the same experiment."""

import numpy as np
import pandas as pd

from jaxpi.model import cells
from jaxpi.model.encoding import Encoding
from jaxpi.uncertainty.surrogate import InputScaling


class RowKeys:
    """Hashes rows by their inputs as the trees see them, so a trip through a file changes none."""

    def __init__(self, encoding: Encoding, scaling: InputScaling) -> None:
        self._encoding, self._scaling = encoding, scaling
        self._ids = [column.name for column in encoding.columns if column.ignored]

    def of_inputs(self, table: pd.DataFrame) -> np.ndarray:
        encoded = self._encoding.encode(table, {})
        self._encoding.reject_infinite(encoded, table)
        x = self._scaling.apply(encoded)
        # -0.0 is 0.0, and every NaN is the same.
        return _hash(pd.DataFrame(np.where(np.isnan(x), np.float32("nan"), x + 0)))

    def with_ids(self, table: pd.DataFrame) -> np.ndarray:
        """Keys that also tell apart rows with equal inputs and different identifiers."""
        labelled = table.reindex(columns=self._ids).map(cells.label)
        return self.of_inputs(table) ^ _hash(labelled) if self._ids else self.of_inputs(table)


def _hash(table: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(table, index=False).to_numpy()
