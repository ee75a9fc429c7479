"""Recognise the runs of nines, such as -999, that instruments and old files write for "unknown"."""

import numpy as np
import numpy.typing as npt
import pandas as pd

from jaxpi.base.wording import name_far_values

LEAVE_BLANK = "Leave it blank if it stands for unknown."

# Well logs have 999.25. A table may have been through float32, so that is how they are compared.
_SIZES = np.array([999, 999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999], np.float32)


def column_fills(values: np.ndarray, real: npt.ArrayLike = ()) -> np.ndarray:
    """A mask of a column's nines that are over twice as large as its other values of their sign.

    Unlike strays, they may be any share of the column. `real` values count among the others.
    """
    nines = _are_nines(values)
    low, high = _ends(np.append(values[~nines], real))
    filled = np.zeros(len(values), bool)
    filled[nines] = (values[nines] / 2 < low) | (values[nines] / 2 > high)
    return filled


def fill_values(x: np.ndarray) -> np.ndarray:
    """`column_fills` of each column."""
    filled = np.zeros(x.shape, bool)
    for column in columns_to_search(x):
        filled[:, column] = column_fills(x[:, column])
    return filled


def columns_to_search(x: np.ndarray) -> np.ndarray:
    """The only columns that can have fill values. The whole table's range rules out most."""
    low, high = _ends(x, axis=None)
    if -_SIZES[0] < low and high < _SIZES[0]:
        return np.empty(0, int)
    return ending_in_nines(*_ends(x))


def ending_in_nines(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of columns with these ranges, the only ones that can have fill values."""
    return np.flatnonzero(_are_nines(low) | _are_nines(high))


def describe_fills(
    what: str, labels: pd.Index, values: np.ndarray, real: npt.ArrayLike = ()
) -> str:
    """A sentence about a column's `column_fills`, or nothing."""
    filled = column_fills(values, real)
    if not filled.any():
        return ""
    others = np.append(values[~filled], real)
    return name_far_values(what, labels[filled].tolist(), values[filled], others)


def _ends(x: np.ndarray, axis: int | None = 0) -> tuple[np.ndarray, np.ndarray]:
    """The range, widened to hold zero."""
    return np.fmin.reduce(x, axis, initial=0), np.fmax.reduce(x, axis, initial=0)


def _are_nines(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        sizes = np.abs(values).astype(np.float32)
    return np.asarray(_SIZES[np.searchsorted(_SIZES[:-1], sizes)] == sizes)
