"""The values that one input can take."""

import abc
import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpi.tables import cells


class Dimension(abc.ABC):
    """An input of a space. Its methods are private to jaxpi."""

    @abc.abstractmethod
    def _count(self) -> int:
        """How many values it has; 0 for a continuum."""

    @abc.abstractmethod
    def _values(self, unit: np.ndarray) -> np.ndarray:
        """The values at points from 0 to 1."""

    @abc.abstractmethod
    def _holds(self, column: pd.Series) -> np.ndarray:
        """Which of the cells are among its values."""

    @abc.abstractmethod
    def _within(self, low: float, high: float) -> "Dimension | None":
        """Its values from `low` to `high`; None if there are none."""


@dataclass(frozen=True)
class Real(Dimension):
    """A continuous input from `low` to `high`. With `log`, each decade is searched equally."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf or (self.log and self.low <= 0):
            raise ValueError(f"{self} needs finite low < high, and low > 0 on a log scale.")

    def _values(self, unit: np.ndarray) -> np.ndarray:
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        values = low + unit * (high - low)
        return np.clip(np.exp(values) if self.log else values, self.low, self.high)

    def _count(self) -> int:
        return 0

    def _holds(self, column: pd.Series) -> np.ndarray:
        values = cells.numbers(column)
        return (values >= self.low) & (values <= self.high)

    def _within(self, low: float, high: float) -> Dimension | None:
        least, most = max(low, self.low), min(high, self.high)
        if least == most:
            return Categorical([least])
        return Real(least, most, self.log) if least < most else None


@dataclass(frozen=True)
class Integer(Dimension):
    """A whole-number input from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        whole = all(isinstance(end, numbers.Integral) for end in (self.low, self.high))
        if not whole or self.low > self.high:
            raise ValueError(f"{self} needs whole numbers with low <= high.")

    def _values(self, unit: np.ndarray) -> np.ndarray:
        return self.low + _cells(unit, self._count())

    def _count(self) -> int:
        return int(self.high) - int(self.low) + 1

    def _holds(self, column: pd.Series) -> np.ndarray:
        values = cells.numbers(column)
        return (values >= self.low) & (values <= self.high) & (values % 1 == 0)

    def _within(self, low: float, high: float) -> Dimension | None:
        least, most = math.ceil(max(low, self.low)), math.floor(min(high, self.high))
        return Integer(least, most) if least <= most else None


@dataclass(frozen=True)
class Categorical(Dimension):
    """An input that takes one of `choices`, which have no order."""

    choices: Sequence[Hashable]

    def __post_init__(self) -> None:
        choices = () if isinstance(self.choices, str) else tuple(map(cells.plain, self.choices))
        if not choices or len({cells.label(choice) for choice in choices}) < len(choices):
            raise ValueError(f"{self} needs a list of one or more distinct choices.")
        object.__setattr__(self, "choices", choices)

    def _values(self, unit: np.ndarray) -> np.ndarray:
        return pd.Series(self.choices).to_numpy()[_cells(unit, len(self.choices))]

    def _count(self) -> int:
        return len(self.choices)

    def _holds(self, column: pd.Series) -> np.ndarray:
        codes, texts = cells.labels(column)
        return np.isin(texts, [cells.label(choice) for choice in self.choices])[codes]

    def _within(self, low: float, high: float) -> Dimension | None:
        levels = [choice for choice in self.choices if isinstance(choice, int | float)]
        if len(levels) < len(self.choices):
            raise ValueError(f"A goal cannot limit {self}. List only the choices that you want.")
        kept = [level for level in levels if low <= level <= high]
        return Categorical(kept) if kept else None


def _cells(unit: np.ndarray, count: int) -> np.ndarray:
    return np.minimum((unit * count).astype(np.int64), count - 1)
