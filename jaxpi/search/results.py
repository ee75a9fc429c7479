"""Read what `Campaign.tell` is given, and add it to what is known."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.model.targets import read_targets
from jaxpi.uncertainty.outputs import nearest_hint


def read_rows(X: Any, columns: pd.Index) -> pd.DataFrame:
    """Experiments from a table, an array, or one row as a mapping, Series or vector."""
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series):
        return X.to_frame().T.infer_objects()
    if isinstance(X, Mapping):
        return _from_mapping(X)
    if isinstance(X, list) and X and isinstance(X[0], Mapping):
        return pd.DataFrame(X)
    array = np.atleast_2d(X if isinstance(X, np.ndarray) else np.array(X, object))
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise ValueError(f"Expected rows of {len(columns)} inputs; got shape {array.shape}.")
    return pd.DataFrame(array, columns=columns).infer_objects()


def read_results(y: Any, rows: pd.DataFrame, outputs: pd.Index, among_inputs: bool) -> pd.DataFrame:
    """The outputs of `rows`, by name. `among_inputs` if `y` also holds other columns."""
    if isinstance(y, pd.Series) and y.name in outputs and not y.index.isin(outputs).all():
        y = y.to_frame()
    elif isinstance(y, pd.Series) and y.index.isin(outputs).any() and len(rows) == 1:
        y = y.to_frame().T
    if isinstance(y, Mapping):
        y = _from_mapping(y)
    if not isinstance(y, pd.DataFrame):
        y = _from_array(np.asarray(y), len(rows), outputs)
    named = [name for name in outputs if name in y.columns]
    if not named:
        raise ValueError(
            f"The results have none of the outputs {list(outputs)}. Use NaN for a failure."
        )
    y = y[named] if among_inputs else y
    absent = [name for name in outputs if name not in named]
    for name in y.columns:
        # A new name beside an absent one that it resembles is a slip, not another output.
        if (
            name not in outputs
            and absent
            and (hint := nearest_hint(name, absent)).startswith("Did")
        ):
            raise ValueError(f"There is no output {name!r}. {hint}")
    if y.index.is_unique and rows.index.is_unique and set(y.index) == set(rows.index):
        y = y if isinstance(y.index, pd.RangeIndex) else y.loc[rows.index]
    return pd.DataFrame(read_targets(y, len(rows)).values, columns=y.columns)


def add_results(
    known: pd.DataFrame, known_keys: np.ndarray, results: pd.DataFrame, keys: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """All results, and which of `results` became new rows rather than fill an old row's blanks."""
    columns = list(dict.fromkeys([*known.columns, *results.columns]))
    if all(isinstance(name, Integral) for name in columns):
        columns.sort()
    old = known.reindex(columns=columns).to_numpy(float, copy=True)
    told = results.reindex(columns=columns).to_numpy(float)
    new = np.ones(len(told), bool)
    for row in np.flatnonzero(np.isin(keys, known_keys)):
        earlier = np.flatnonzero(known_keys == keys[row])[-1]
        blank, given = np.isnan(old[earlier]), ~np.isnan(told[row])
        if (given & blank).any() and (old[earlier] == told[row])[given & ~blank].all():
            old[earlier, blank], new[row] = told[row, blank], False
    return pd.DataFrame(np.concatenate([old, told[new]]), columns=columns), new


def _from_mapping(columns: Mapping) -> pd.DataFrame:
    values = {name: np.asarray(v) if np.ndim(v) else v for name, v in columns.items()}
    return pd.DataFrame(values if any(np.ndim(v) for v in values.values()) else [values])


def _from_array(values: np.ndarray, rows: int, outputs: pd.Index) -> pd.DataFrame:
    if values.ndim < 2:
        values = values.reshape((1, -1) if rows == 1 else (-1, 1))
    if all(isinstance(name, Integral) for name in outputs) and values.shape[1] > max(outputs):
        return pd.DataFrame(values)
    if values.ndim != 2 or values.shape[1] != len(outputs):
        raise ValueError(f"y has shape {values.shape}, but the outputs are {list(outputs)}.")
    return pd.DataFrame(values, columns=outputs)
