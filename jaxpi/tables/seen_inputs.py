"""What a model keeps of its training inputs, to check candidates against."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import columns_to_search, describe_fills, fill_values
from jaxpi.tables.unit_slips import measured_ends


class SeenInputs(NamedTuple):
    """The `measured_ends` of each encoded column, and whether it had fill values."""

    ends: np.ndarray
    filled: np.ndarray

    @classmethod
    def of(cls, encoding: Encoding, training: np.ndarray) -> Self:
        filled = np.asarray(fill_values(training).any(axis=0))
        return cls(measured_ends(encoding, training), filled)

    def new_fills(
        self, encoding: Encoding, encoded: np.ndarray, labels: pd.Index | range
    ) -> list[str]:
        """A sentence for each input that has fill values here, and had none in training.

        The `labels` may run on past the rows.
        """
        sentences = []
        for place in columns_to_search(encoded):
            column = encoding.columns[encoding.source_column[place]]
            if column.categories is None and not self.filled[place]:
                what, own = f"the input {column.name!r}", pd.Index(labels[: len(encoded)])
                sentences.append(describe_fills(what, own, encoded[:, place], self.ends[:, place]))
        return list(filter(None, sentences))
