"""A fitted model, as far as predicting for a table goes."""

import itertools
from dataclasses import dataclass
from typing import TypeVar

from jaxpi.acquisition.goals import Box, Goals, parse_goals
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import Calibration, as_prediction
from jaxpi.calibration.surrogate import Surrogate, estimate_tile
from jaxpi.distribution.outputs import OutputNames
from jaxpi.distribution.prediction import Prediction
from jaxpi.exceptions import JaxpiWarning
from jaxpi.members.ensemble import Ensemble
from jaxpi.runtime.engine import Engine, Query
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.intake import as_table
from jaxpi.tables.row_keys import RowKeys

_Constants = TypeVar("_Constants")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Predictor:
    """What searches and commands are given of a model.

    `ranking` is what orders the next experiments, where that is not `surrogate`. It is never shown.
    """

    encoding: Encoding
    surrogate: Surrogate
    n_jobs: int | None
    ranking: Surrogate | None = None

    @property
    def calibration(self) -> Calibration:
        return self.surrogate.calibration

    @property
    def output_names(self) -> OutputNames:
        return self.calibration.output_names

    @property
    def n_outputs(self) -> int:
        return self.surrogate.ensemble.n_outputs

    def engine(
        self, query: Query[Ensemble, _Constants, _Result], constants: _Constants
    ) -> Engine[_Result]:
        ensemble, scaling = self.surrogate.ensemble, self.surrogate.scaling
        return Engine(query, ensemble, constants, self.encoding, scaling, self.n_jobs)

    def run(
        self, query: Query[Ensemble, _Constants, _Result], constants: _Constants, X: Data
    ) -> _Result:
        return self.engine(query, constants).run(as_table(X))

    def predict(self, X: Data) -> Prediction:
        return as_prediction(self.calibration, self.run(estimate_tile, self.calibration, X))

    def for_ranking(self) -> "Predictor":
        return Predictor(self.encoding, self.ranking or self.surrogate, self.n_jobs)

    def box(self, goals: Goals) -> Box:
        """The goals, checked. One that the outputs' bounds rule out gets a warning."""
        box, warp = parse_goals(goals, self.output_names, self.n_outputs), self.calibration.warp
        if warp is not None:
            own = warp.select(box.outputs)
            for name in itertools.compress(goals, (box.low > own.high) | (box.high < own.low)):
                warn(
                    f"The goal on {name!r} is outside that output's bounds, so no candidate can "
                    "meet it. Fit with other bounds.",
                    JaxpiWarning,
                )
        return box

    def row_keys(self) -> RowKeys:
        return RowKeys(self.encoding, self.surrogate.scaling)
