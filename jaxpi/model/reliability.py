"""Whether held-out predictions are right for each kind of row, and not only on average."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from jaxpi.acquisition.improvement import log_probability_of_improvement
from jaxpi.calibration.calibration import Method
from jaxpi.distribution.measures import region_volume
from jaxpi.model.held_out import held_out_folds
from jaxpi.model.report import LEVELS
from jaxpi.model.state import Fitted

_QUARTERS = ("narrowest quarter", "second", "third", "widest quarter")
_THRESHOLDS = (0.1, 0.3, 0.5, 0.7, 0.9)
_BANDS = (0, 0.1, 0.3, 0.7, 0.9, 1)


class Reliability(NamedTuple):
    """Two tables.

    Attributes:
        by_width: The joint coverage of the rows, by the volume of their predicted region.
        by_probability: How often an output passed a threshold, by the probability stated for it.
    """

    by_width: pd.DataFrame
    by_probability: pd.DataFrame


def reliability(fitted: Fitted, method: Method, level: float) -> Reliability:
    thresholds = np.nanquantile(fitted.evidence.targets.values, _THRESHOLDS, axis=0)
    regions, events = [], []
    for prediction, y in held_out_folds(fitted, method, level):
        inside = {
            f"held by {n:.0%}": np.asarray(prediction.contains(y, n)) for n in LEVELS.values()
        }
        regions.append(pd.DataFrame(inside, np.asarray(region_volume(prediction, log=True))))
        for (_, output), threshold in np.ndenumerate(thresholds):
            name = fitted.evidence.targets.name(output)
            stated = log_probability_of_improvement(prediction, threshold, name)
            came_true = np.where(np.isnan(y[:, output]), np.nan, y[:, output] > threshold)
            events.append(pd.DataFrame({"stated": np.exp(stated), "came true": came_true}))
    rows, cases = pd.concat(regions).sort_index(), pd.concat(events).dropna()
    quarter = pd.Categorical.from_codes(4 * np.arange(len(rows)) // len(rows), _QUARTERS)
    band = pd.cut(cases["stated"], _BANDS, labels=False, include_lowest=True).to_numpy()
    return Reliability(_averaged(rows, quarter, "rows"), _averaged(cases, band, "cases"))


def _averaged(table: pd.DataFrame, by: npt.ArrayLike, counted: str) -> pd.DataFrame:
    groups = table.reset_index(drop=True).groupby(by, observed=True)
    return groups.mean().assign(**{counted: groups.size()})
