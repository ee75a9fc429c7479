"""Checks on the outputs, weights and groups that `fit` is given."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from jaxpi.base.foreign import as_pandas, from_records
from jaxpi.base.types import Data
from jaxpi.distribution.outputs import OutputNames
from jaxpi.tables import cells

MOST_OUTPUTS = 256
FEWEST_VALUES = 4
"""An output with blanks needs at least this many measured values."""

_IF_LABELS = "An output must be a number, so code passes as 0 and 1, and grades in their order."


@dataclass(frozen=True)
class Targets:
    """Outputs as float64 (rows, outputs), NaN where blank. `flat` if given as one dimension."""

    values: np.ndarray
    names: OutputNames
    flat: bool

    def name(self, output: int) -> Hashable:
        return output if self.names is None else self.names[output]


def read_targets(y: Data | None, rows: int) -> Targets:
    if y is None:
        raise ValueError("ForestRegressor requires y to be passed, but the target y is None.")
    names: OutputNames = None
    given = as_pandas(from_records(y, ()))
    if isinstance(given, Mapping):
        raise TypeError("y must be a table or an array; got a mapping. Make it a DataFrame.")
    if isinstance(given, pd.Series | pd.DataFrame):
        frame, flat = pd.DataFrame(given), given.ndim == 1
        if not (flat and given.name is None):
            names = tuple(cells.plain(name) for name in frame.columns)
        if frame.columns.has_duplicates:
            repeated = frame.columns[frame.columns.duplicated()][0]
            raise ValueError(f"y has more than one column called {repeated!r}.")
        values = np.array([cells.numbers(column, _IF_LABELS) for _, column in frame.items()]).T
    else:
        values = _floats(given, "y")
        flat = values.ndim == 1
        values = values[:, None] if flat else values
    if values.ndim != 2 or not 1 <= values.shape[1] <= MOST_OUTPUTS:
        raise ValueError(f"y must have 1 to {MOST_OUTPUTS} outputs; its shape is {values.shape}.")
    if len(values) != rows:
        raise ValueError(f"X has {rows} rows but y has {len(values)}.")
    targets = Targets(np.array(values, order="C"), names, flat)
    if np.isinf(values).any():
        row, output = np.argwhere(np.isinf(values))[0].tolist()
        raise ValueError(
            f"Output {targets.name(output)!r} is infinite in row {row}. Use a finite number, or "
            "NaN where it was not measured."
        )
    return targets


def require_enough_values(targets: Targets, used: np.ndarray) -> None:
    counts = (~np.isnan(targets.values[used])).sum(axis=0)
    blank = np.isnan(targets.values).any(axis=0)
    for output in np.flatnonzero(blank & (counts < FEWEST_VALUES)).tolist():
        raise ValueError(
            f"Output {targets.name(output)!r} has too few measured values: {counts[output]}, "
            f"with the rest blank (NaN). It needs at least {FEWEST_VALUES}."
        )


def read_weights(sample_weight: Data | None, rows: int) -> np.ndarray:
    if sample_weight is None:
        return np.ones(rows)
    weights = _floats(
        np.full(rows, sample_weight) if np.isscalar(sample_weight) else sample_weight,
        "sample_weight",
    )
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({rows},).")
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least two rows need a weight above zero.")
    return weights / weights.max()


def read_groups(groups: Data | None, rows: int) -> np.ndarray:
    """A code for each row's group. Without groups, each row is its own."""
    if groups is None:
        return np.arange(rows)
    if np.isscalar(groups):
        raise ValueError(f"groups must give each row's group, as a column does; got {groups!r}.")
    groups = as_pandas(groups)
    frame = pd.DataFrame(groups if hasattr(groups, "iloc") else np.asarray(groups))
    if len(frame) != rows:
        raise ValueError(f"X has {rows} rows but groups has {len(frame)}.")
    blank = frame.isna().any(axis=1).to_numpy()
    if blank.any():
        raise ValueError(f"groups is blank in row {blank.argmax()}. Give every row a group.")
    return frame.groupby(list(frame.columns), sort=False, observed=True).ngroup().to_numpy()


def _floats(values: object, name: str) -> np.ndarray:
    if isinstance(values, np.ndarray) and values.dtype == np.float64:
        return np.asarray(values)
    return check_array(
        values,
        dtype=np.float64,
        ensure_2d=False,
        ensure_all_finite=False,
        ensure_min_samples=0,
        input_name=name,
    )
