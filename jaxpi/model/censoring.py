"""Measurements on a bound, which say only that the latent value reached it."""

import numpy as np
from scipy import stats

from jaxpi.calibration.mixing import DF
from jaxpi.members.edges import NO_EDGE, Edges

# The prior's pull grows to one deviation as the share of values on a bound grows to this.
_CROWDED = 0.25
_GOLDEN = (np.sqrt(5) - 1) / 2


def find_edges(y: np.ndarray, side: np.ndarray) -> Edges | None:
    """None if no value is on a bound. `y` is standardised, and may be longer than `side`."""
    if not side.any():
        return None
    y = y[: len(side)]
    low = np.max(y, axis=0, where=side < 0, initial=-NO_EDGE)
    high = np.min(y, axis=0, where=side > 0, initial=NO_EDGE)
    share = np.abs(side).sum(axis=0) / (~np.isnan(y)).sum(axis=0)
    return Edges._make([low, high, np.minimum(share / _CROWDED, 1)])


def uncensored(y: np.ndarray, side: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """`y`, with each value on a bound replaced by a draw from its prediction beyond that bound.

    The draws are evenly spread quantiles, and a row's outputs share one.
    """
    if not side.any():
        return y
    quantile = (0.5 + _GOLDEN * np.cumsum(side.any(axis=1))[:, None]) % 1
    beyond = stats.t.sf(side * (y - mean) / std, DF)
    drawn = mean + side * std * stats.t.isf(np.maximum(quantile * beyond, 1e-300), DF)
    return np.where(side * (drawn - y) > 0, drawn, y)
