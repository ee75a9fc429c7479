"""What a model keeps of its training inputs, to check candidates against."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from jaxpi.base.wording import name_range, name_rows
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import columns_to_search, describe_fills, fill_values
from jaxpi.tables.unit_slips import measured_ends

# In measured ranges. Beyond, 95% intervals hold about 70% of the public tables' values.
_FAR = 5


@dataclass(frozen=True, eq=False)
class SeenInputs:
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

    def far_values(
        self,
        encoding: Encoding,
        encoded: np.ndarray,
        labels: pd.Index | range,
        spoken_of: Collection[int] = (),
    ) -> str:
        """A caution about the number that lies furthest beyond its measurements, or nothing.

        Fill values have a warning of their own, as have the encoded columns `spoken_of`.
        """
        least, most, reach = self._limits
        far = (encoded < least) | (encoded > most)
        if not far.any():
            return ""
        low, high = self.ends
        far &= (encoded != 0) & ~fill_values(encoded)
        sources = [encoding.columns[source] for source in encoding.source_column]
        places = [
            place
            for place in np.flatnonzero(far.any(axis=0))
            if sources[place].descriptors is None and place not in spoken_of
        ]
        if not places:
            return ""
        place = max(places, key=lambda p: np.abs(encoded[far[:, p], p] - low[p]).max() / reach[p])
        rows = far[:, place]
        values, named = encoded[rows, place], pd.Index(labels[: len(encoded)])[rows].tolist()
        others = f" In all, {len(places)} inputs have such values." if len(places) > 1 else ""
        return (
            f"In {name_rows(named)}, the input {sources[place].name!r} is "
            f"{name_range(values.min(), values.max())}, but apart from any zeros it was measured "
            f"{name_range(low[place], high[place])}.{others} So far out, a prediction is a guess "
            "and its interval can be too narrow. Correct the value if it is a slip."
        )

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where far values begin, and how far out that is. Kept, for a call on one row."""
        low, high = self.ends
        with np.errstate(over="ignore"):
            reach = np.where(high > low, _FAR * (high - low), np.nan)
            return low - reach, high + reach, reach
