"""Goals that name an input. A candidate's inputs are known, so these filter it."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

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
