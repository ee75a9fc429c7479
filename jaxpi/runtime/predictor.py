"""A fitted model, as far as predicting for a table goes."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Box, Goals, beyond_bounds, latent_box, parse_goals, spans_bounds
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import Calibration, Estimate, as_prediction
from jaxpi.calibration.drafting import for_a_draft
from jaxpi.calibration.standard_units import in_own_units, standardised
from jaxpi.calibration.surrogate import Surrogate, estimate_tile
from jaxpi.distribution.outputs import OutputNames
from jaxpi.distribution.prediction import Prediction
from jaxpi.exceptions import JaxpiWarning
from jaxpi.members.ensemble import Ensemble
from jaxpi.members.floored import Floored
from jaxpi.runtime.chances import Chances, with_ceiling
from jaxpi.runtime.constant_outputs import clear_of_constants, constant_values
from jaxpi.runtime.engine import Engine, Query, on_accelerator
from jaxpi.runtime.feed import Feed
from jaxpi.runtime.in_place import InPlaceEngine
from jaxpi.runtime.threads import one_blas_thread
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.lazy_rows import Rows, as_rows
from jaxpi.tables.row_keys import RowKeys
from jaxpi.tables.seen_inputs import SeenInputs

_Constants = TypeVar("_Constants")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Batching:
    """How a batch is spread.

    Attributes:
        overlap_power: How hard it shuns picks that succeed in the same draws.
        from_a_sample: Whether its shortlist also takes the best of a sample of a large pool.
    """

    overlap_power: float = 1.0
    from_a_sample: bool = False


@dataclass(frozen=True)
class Predictor:
    """What searches and commands are given of a model.

    `usual_variance` is the members' out-of-bag average for each output, standardised.
    `seen_inputs` are what candidates' values are checked against, if they are to be.
    `ranking` is what orders the next experiments, where that is not `surrogate`. It is never shown.
    """

    encoding: Encoding
    surrogate: Surrogate
    n_jobs: int | None
    usual_variance: np.ndarray
    seen_inputs: SeenInputs | None = None
    ranking: Surrogate | None = None
    batching: Batching = Batching()
    is_draft: bool = False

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
        self,
        query: Query[Ensemble, _Constants, _Result],
        constants: _Constants,
        words_a_row: int = 1,
    ) -> Engine[_Result]:
        feed = Feed(self.encoding, self.surrogate.scaling, self.seen_inputs)
        engine = InPlaceEngine if self.is_draft else Engine
        return engine(query, self.surrogate.ensemble, constants, feed, self.n_jobs, words_a_row)

    def rows(self, X: Data) -> Rows:
        return as_rows(self.encoding.by_label(X))

    def run(
        self, query: Query[Ensemble, _Constants, _Result], constants: _Constants, X: Data
    ) -> _Result:
        return self.engine(query, constants).run(self.rows(X))

    def predict(self, X: Data) -> Prediction:
        engine = self._estimating()
        return self._prediction(engine, engine.run(self.rows(X)))

    def predict_each(
        self, tables: Iterable[pd.DataFrame]
    ) -> Iterator[tuple[pd.DataFrame, Prediction]]:
        """Each table with its prediction. A warning about the inputs comes after the last."""
        engine, seen, far = self._estimating(), self.seen_inputs, None
        for table in tables:
            yield table, self._prediction(engine, engine.collect(table))
            if far is None and seen is not None:
                rows = self.encoding.encode(table, {}), table.index
                far = rows if seen.far_values(self.encoding, *rows) else None
        engine.feed.warn_of_inputs()
        if far is not None:
            engine.feed.warn_if_far(*far)

    def log_probability(self, X: Data, box: Box) -> np.ndarray:
        chances = Chances(self.calibration, box)
        # The ceiling goes unused. It is cheap, and `screen` then shares the compiled program.
        engine = self.engine(with_ceiling, chances.terms)
        logs = engine.run_with(lambda tile: chances.integrate(tile.unscored).figure, self.rows(X))
        return np.asarray(logs, float)

    def draft(self, outputs: np.ndarray | None = None) -> "Predictor":
        """A rough stand-in for the first round of a race, with these `outputs` in rising order."""
        outputs = np.arange(self.n_outputs) if outputs is None else outputs
        # BLAS's threads would go on spinning through the race, on the cores that it needs.
        with one_blas_thread():
            members = self.surrogate.ensemble.draft(outputs)
        usual, calibration = self.usual_variance[outputs], for_a_draft(self.calibration, outputs)
        ensemble = Floored(members, usual.astype(np.float32))
        surrogate = Surrogate(self.surrogate.scaling, ensemble, calibration)
        return dataclasses.replace(
            self, surrogate=surrogate, usual_variance=usual, ranking=None, is_draft=True
        )

    def for_ranking(self) -> "Predictor":
        return dataclasses.replace(self, surrogate=self.ranking or self.surrogate, ranking=None)

    def box(self, goals: Goals) -> Box:
        """The goals, checked. One that the outputs' bounds settle either way gets a warning."""
        self._warn_if_settled(goals)
        return self._scored(goals)[1]

    def as_scored(self, goals: Goals) -> Goals:
        """The goals to put to this model's predictions."""
        return self._scored(goals)[0]

    def extremes(self) -> dict[Hashable, tuple[float, float]]:
        """The least and most that each output is predicted to be."""
        warp, values = self.calibration.warp, constant_values(self.calibration)
        ends = (-np.inf, np.inf) if warp is None else (warp.low, warp.high)
        low, high = (np.where(np.isnan(values), end, values).tolist() for end in ends)
        return dict(zip(self._output_keys(), zip(low, high, strict=True), strict=True))

    def counts(self) -> list[Hashable]:
        """The outputs that are measured in whole numbers."""
        warp = self.calibration.warp
        whole = () if warp is None or warp.whole is None else warp.whole.tolist()
        return list(itertools.compress(self._output_keys(), whole))

    def _estimating(self) -> Engine[Estimate]:
        own = self.calibration
        return self.engine(estimate_tile, standardised(own) if on_accelerator() else own)

    def _prediction(self, engine: Engine[Estimate], estimate: Estimate) -> Prediction:
        own = self.calibration
        return as_prediction(own, in_own_units(own, estimate) if engine.accelerator else estimate)

    def _output_keys(self) -> Iterable[Hashable]:
        return self.output_names or range(self.n_outputs)

    def row_keys(self) -> RowKeys:
        return RowKeys(self.encoding, self.surrogate.scaling)

    def _scored(self, goals: Goals) -> tuple[Goals, Box]:
        goals = clear_of_constants(goals, self.calibration)
        box = parse_goals(goals, self.output_names, self.n_outputs)
        if (points := box.low == box.high).any():
            # A bound, or a whole number, stands for a range of latent values.
            latent = latent_box(box, self.calibration.warp)
            for name in itertools.compress(goals, points & (latent.low == latent.high)):
                warn(
                    f"The goal on {name!r} is one exact value, which no candidate has any chance "
                    "of, so their order means nothing. Give the range that would be close enough.",
                    JaxpiWarning,
                )
        return goals, box

    def _warn_if_settled(self, goals: Goals) -> None:
        if (warp := self.calibration.warp) is None:
            return
        box = parse_goals(goals, self.output_names, self.n_outputs)
        own = warp.select(box.outputs)
        for name in itertools.compress(goals, beyond_bounds(box, own)):
            warn(
                f"The goal on {name!r} is outside that output's bounds, so no candidate can "
                "meet it. Fit with other bounds.",
                JaxpiWarning,
            )
        for name in itertools.compress(goals, spans_bounds(box, own)):
            warn(
                f"Every candidate meets the goal on {name!r}, since it takes in that output's "
                "bounds. To leave out the values on a bound, start the goal just inside it.",
                JaxpiWarning,
            )
