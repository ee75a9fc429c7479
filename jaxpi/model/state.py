"""Everything that a fitted model holds."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from jaxpi.base.types import Data
from jaxpi.calibration.surrogate import Surrogate
from jaxpi.model import queries
from jaxpi.model.evidence import Evidence
from jaxpi.model.packing import PackedTrees
from jaxpi.model.ranking import batching, ranking_surrogate
from jaxpi.model.settings import Settings
from jaxpi.runtime.engine import Engine
from jaxpi.runtime.feed import Feed
from jaxpi.runtime.predictor import Predictor
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.lazy_rows import as_rows
from jaxpi.tables.repeats import Repeats
from jaxpi.tables.seen_inputs import SeenInputs


@dataclass(frozen=True)
class Fitted:
    """A fitted model's state.

    Attributes:
        importances: One for each input column.
        seen_inputs: A model saved by 0.1.0 has none.
    """

    encoding: Encoding
    trees: PackedTrees
    surrogate: Surrogate
    evidence: Evidence
    importances: np.ndarray
    repeats: Repeats
    seen_inputs: SeenInputs | None = None

    def predictor(self, n_jobs: int | None) -> Predictor:
        usual = self.evidence.usual_variance
        return Predictor(self.encoding, self.surrogate, n_jobs, usual, self.seen_inputs)

    def search_predictor(self, settings: Settings) -> Predictor:
        return dataclasses.replace(
            self.predictor(settings.n_jobs),
            # A search checks its whole pool. Its few best may lie far out with good reason.
            seen_inputs=None,
            ranking=ranking_surrogate(self.surrogate, settings),
            batching=batching(self.surrogate),
        )

    def tree_values(self, X: Data, n_jobs: int | None) -> np.ndarray:
        """Each tree's prediction, (rows, trees, outputs), before any warp is undone."""
        feed = Feed(self.encoding, self.surrogate.scaling)
        engine = Engine(queries.leaves, self.trees.forest, None, feed, n_jobs)
        return self.trees.values(np.asarray(engine.run(as_rows(self.encoding.by_label(X)))))
