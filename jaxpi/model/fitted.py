"""Everything that a fitted model holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxpi.forest.arrays import Forest
from jaxpi.model import kernels
from jaxpi.model.calibrating import Evidence
from jaxpi.model.encoding import Encoding, Table, numeric_encoding
from jaxpi.model.engine import Engine, Kernel
from jaxpi.model.export import export
from jaxpi.model.repeats import Repeats
from jaxpi.model.scaling import no_input_scaling
from jaxpi.model.trees import Trees
from jaxpi.uncertainty.surrogate import Surrogate


@dataclass(frozen=True)
class Layout:
    """Trees, their padded forest, and the node of `trees` in each of the forest's slots."""

    trees: Trees
    forest: Forest
    source: np.ndarray

    @classmethod
    def of(
        cls, trees: Trees, offset: np.ndarray, unit: np.ndarray, features: int, rows: int
    ) -> "Layout":
        return cls(trees, *export(trees, (trees.value - offset) / unit, features, rows))

    def leaves(self, scaled: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """The slot that each row of encoded, scaled inputs reaches in each tree."""
        features = self.forest.n_features
        encoding, scaling = numeric_encoding(range(features), False), no_input_scaling(features)
        return Engine(kernels.leaves, self.forest, None, encoding, scaling, n_jobs).collect(scaled)

    def nodes(self, leaves: np.ndarray) -> np.ndarray:
        return self.source[np.arange(len(self.source)), leaves]

    def values(self, leaves: np.ndarray) -> np.ndarray:
        """(rows, trees, outputs), in the user's units and at full precision."""
        return self.trees.value[self.nodes(leaves)]


@dataclass(frozen=True)
class Fitted:
    """A fitted model's state.

    Attributes:
        importances: One for each input column.
    """

    encoding: Encoding
    layout: Layout
    surrogate: Surrogate
    evidence: Evidence
    importances: np.ndarray
    repeats: Repeats

    def engine(self, kernel: Kernel, constants: Any, n_jobs: int | None) -> Engine:
        forest, scaling = self.surrogate.forest, self.surrogate.scaling
        return Engine(kernel, forest, constants, self.encoding, scaling, n_jobs)

    def run(self, kernel: Kernel, constants: Any, table: Table, n_jobs: int | None) -> Any:
        engine = self.engine(kernel, constants, n_jobs)
        results = engine.collect(table)
        engine.warn_of_inputs()
        return results
