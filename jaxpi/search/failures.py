"""Learn where experiments fail, so that a campaign stops proposing them there.

A failure has no result, so it teaches the model of the outputs nothing. If the outputs improve
towards a region that fails, that model would send every proposal into it.
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpi.exceptions import CalibrationWarning
from jaxpi.model.training import train
from jaxpi.runtime.predictor import Predictor
from jaxpi.search.campaign_state import CampaignState

_BestOf = Callable[[pd.DataFrame, int], np.ndarray]

_FEWEST_FAILURES = 2
_SHARE_OF_THE_SAFEST = 0.5


class Hazards(NamedTuple):
    """`chance` predicts whether an experiment gives a result. None if nothing is known of that."""

    chance: Predictor | None = None

    def avoided(self, table: pd.DataFrame, least: int) -> np.ndarray:
        """Positions of the rows half as likely to work as the safest; at `least` so many."""
        if self.chance is None:
            return np.arange(len(table))
        chance = np.asarray(self.chance.predict(table).mean)[:, 0]
        enough = np.sort(chance)[-least:][0]
        return np.flatnonzero(chance >= min(_SHARE_OF_THE_SAFEST * chance.max(), enough))

    def avoided_by(self, best_of: _BestOf) -> _BestOf:
        def best_of_the_safe(table: pd.DataFrame, top: int) -> np.ndarray:
            safe = self.avoided(table, top)
            return safe[best_of(table.iloc[safe], top)]

        return best_of_the_safe


def learn_hazards(state: CampaignState, rng: np.random.Generator) -> Hazards:
    """Of a campaign that has a model. Mishaps that the inputs do not predict rule nothing out."""
    records = state.records
    worked = records.results.notna().any(axis=1).to_numpy()
    # A plain forest's campaigns propose what they did in 0.1.0.
    if (~worked).sum() < _FEWEST_FAILURES or not state.settings.smooth:
        return Hazards()
    plain = dataclasses.replace(
        state.settings.seeded(int(rng.integers(2**31))),
        smooth=False,
        transform=None,
        bounds=None,
        calibration="none",
    )
    told = records.told.reset_index(drop=True)
    encoding = records.catalogue.encoding.including(told)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        fitted = train(plain, told, worked.astype(float), None, records.replicates(), encoding)
    beats_the_average = np.nanmean(fitted.evidence.residual**2) < 1
    return Hazards(fitted.predictor(plain.n_jobs) if beats_the_average else None)
