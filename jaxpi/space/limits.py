"""Goals that name an input. A candidate's inputs are known, so these filter it."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from jaxpi.base.wording import nearest_hint
from jaxpi.tables import cells

Limits = Mapping[Hashable, tuple[float, float]]
"""`{input: (low, high)}`, with an infinite end for an open side. The ends count as inside."""


def within(table: pd.DataFrame, limits: Limits) -> np.ndarray:
    """Which rows are within all the limits. A blank is not."""
    inside = np.ones(len(table), bool)
    for name, (low, high) in limits.items():
        values = cells.numbers(table[name])
        inside &= (values >= low) & (values <= high)
    return inside


def matching(table: pd.DataFrame, values: Mapping[Hashable, object]) -> np.ndarray:
    """Which rows of a pool have all these values. It is an error if none has."""
    rows = np.ones(len(table), bool)
    for name, value in values.items():
        if name not in table.columns:
            hint = nearest_hint(name, list(table.columns))
            raise ValueError(f"fixed names {name!r}, which is not a column of the pool. {hint}")
        if cells.is_numeric(table[name]) and isinstance(value, int | float | np.number):
            rows &= np.isclose(cells.numbers(table[name]), float(value), rtol=1e-7, atol=0)
        else:
            codes, texts = cells.labels(table[name])
            rows &= (np.array(texts) == cells.label(value))[codes]
        if not rows.any():
            raise ValueError(f"No candidate is left once {name!r} is fixed at {value!r}.")
    return rows
