"""Whatever a caller gives as inputs, as a DataFrame or a two-dimensional array."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from jaxpi.base.foreign import as_pandas, from_records, unmasked

_MOST_SPARSE_CELLS = 1 << 27


Table: TypeAlias = pd.DataFrame | np.ndarray


def as_table(X: object) -> Table:
    """A DataFrame or a two-dimensional array, without copying either."""
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "biuf":
        return np.asarray(unmasked(X))
    if (converted := as_pandas(from_records(X, ()))) is not X:
        return as_table(converted)
    if sparse.issparse(X):
        return as_table(_dense(X))
    if isinstance(X, Mapping):
        raise TypeError("X must be a table or an array; got a mapping. Make it a DataFrame.")
    array = check_array(
        X, dtype=None, ensure_all_finite=False, ensure_min_samples=0, ensure_min_features=0
    )
    if array.dtype.kind == "O" and not any(isinstance(cell, str) for cell in array.flat):
        return np.where(pd.isna(array), np.nan, array).astype(float)
    return array


def _dense(matrix: sparse.sparray) -> np.ndarray:
    cells_in_all = np.prod(matrix.shape, dtype=float)
    if cells_in_all > _MOST_SPARSE_CELLS:
        raise ValueError(
            f"A sparse matrix is made dense, up to {_MOST_SPARSE_CELLS:,} cells; this one has "
            f"{cells_in_all:,.0f}. Predict or screen it in chunks of rows, or give the categories "
            "to jaxpi as text."
        )
    return matrix.toarray()
