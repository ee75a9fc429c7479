"""Pair the rows of two tables by their labels, where they have any."""

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.exceptions import TableWarning
from jaxpi.tables.cells import plain


def is_unlabelled(index: pd.Index) -> bool:
    """Whether an index is the 0, 1, 2, ... that pandas gives rows that have no labels."""
    return (
        index.name is None
        and isinstance(index, pd.RangeIndex)
        and index.equals(pd.RangeIndex(len(index)))
    )


def label_order(wanted: pd.Index, given: pd.Index) -> np.ndarray | None:
    """For each wanted label, its position among the given; None unless they are the same labels."""
    if wanted.equals(given):
        return np.arange(len(wanted))
    if len(wanted) != len(given) or wanted.nlevels != given.nlevels:
        return None
    if not (wanted.is_unique and given.is_unique):
        return None
    order = given.get_indexer(wanted)
    return order if (order >= 0).all() else None


def aligned(values: Data | None, table: object, what: str) -> Data | None:
    """`values` in the order of the table's rows, if both label the same rows.

    Where one of them is merely numbered from 0, its numbers may or may not be meant as labels.
    scikit-learn goes by position, so that is what a pipeline relies on.
    """
    values = as_pandas(values)
    if not (isinstance(values, pd.Series | pd.DataFrame) and isinstance(table, pd.DataFrame)):
        return values
    if table.index.equals(values.index):
        return values
    order = label_order(table.index, values.index)
    if order is None:
        _warn_if_shifted(table.index, values.index, what)
        return values
    if is_unlabelled(table.index) or is_unlabelled(values.index):
        warn(
            f"X and {what} have the same row labels in different orders, and one of them is just "
            f"0, 1, 2, ... They are paired by position. To pair them by label, pass "
            f"{what}.loc[X.index]; if position is right, reset both indexes.",
            TableWarning,
        )
        return values
    return values.iloc[order]


def _warn_if_shifted(ours: pd.Index, theirs: pd.Index, what: str) -> None:
    """Two tables that each dropped their own blank rows can be equally long, yet out of step."""
    if len(ours) != len(theirs) or ours.nlevels != theirs.nlevels:
        return
    if is_unlabelled(ours) or is_unlabelled(theirs):
        return
    moved = [a != b for a, b in zip(ours, theirs, strict=True)] & ours.isin(theirs)
    if moved.any():
        first = int(moved.argmax())
        warn(
            f"X and {what} share row labels that cannot be matched one to one, so they are paired "
            f"by position: row {plain(ours[first])!r} of X goes with row {plain(theirs[first])!r} "
            f"of {what}. If that is right, reset both indexes.",
            TableWarning,
        )
