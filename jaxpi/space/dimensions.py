"""The values that one input can take."""

import abc
import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.exceptions import JaxpiWarning
from jaxpi.space.steps import stepped, steps_between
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

    def _unit(self, index: np.ndarray) -> np.ndarray:
        """The point from 0 to 1 of each of its values, by number."""
        return (index + 0.5) / self._count()

    def _only(self, value: object) -> "Dimension | None":
        """Just this value; None if it is not among them."""
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            return None
        return self._within(float(value), float(value))


@dataclass(frozen=True)
class Real(Dimension):
    """A numeric input of a space.

    Args:
        low: Its least value.
        high: Its greatest value.
        log: Search each decade equally.
        step: Take only `low`, `low + step` and so on. By default it is continuous.

    Examples:
        >>> jaxpi.Real(300, 900, step=25)
        Real(low=300, high=900, log=False, step=25)
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.log, int | float) and self.log not in (0, 1):
            warn(
                f"{self} is on a log scale. For steps of {self.log:g}, write step={self.log:g}.",
                JaxpiWarning,
            )
        if not -math.inf < self.low < self.high < math.inf or (self.log and self.low <= 0):
            raise ValueError(f"{self} needs finite low < high, and low > 0 on a log scale.")
        if self.step is not None and not (self.step > 0 and 1 < self._count() < 2**52):
            raise ValueError(f"{self} needs a step above 0, and no more than high - low.")

    def _values(self, unit: np.ndarray) -> np.ndarray:
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        values = low + unit * (high - low)
        values = np.exp(values) if self.log else values
        if self.step is not None:
            nearest = np.minimum(np.round((values - self.low) / self.step), self._count() - 1)
            values = stepped(
                self.low, self.step, nearest if self.log else _cells(unit, self._count())
            )
        return np.clip(values, self.low, self.high)

    def _unit(self, index: np.ndarray) -> np.ndarray:
        if not self.log or self.step is None:
            return super()._unit(index)
        return np.log1p(index * self.step / self.low) / math.log(self.high / self.low)

    def _count(self) -> int:
        return 0 if self.step is None else 1 + steps_between(0, self.high - self.low, self.step)[1]

    def _holds(self, column: pd.Series) -> np.ndarray:
        values = cells.numbers(column)
        return (values >= self.low) & (values <= self.high)

    def _within(self, low: float, high: float) -> Dimension | None:
        least, most = max(low, self.low), min(high, self.high)
        if self.step is not None and least <= most:
            steps = steps_between(least - self.low, most - self.low, self.step)
            least, most = stepped(self.low, self.step, np.array(steps)).tolist()
        if least == most:
            return Levels([float(least)])
        return Real(least, most, self.log, self.step) if least < most else None


@dataclass(frozen=True)
class Integer(Dimension):
    """A whole-number input of a space.

    Args:
        low: Its least value.
        high: Its greatest value.

    Examples:
        >>> jaxpi.Integer(1, 5)
        Integer(low=1, high=5)
    """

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
    """An input of a space that is one of several things, in no order.

    Args:
        choices: Their names.

    Examples:
        >>> jaxpi.Categorical(["Bi", "Sb"])
        Categorical(choices=('Bi', 'Sb'))
    """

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

    def _only(self, value: object) -> Dimension | None:
        kept = [choice for choice in self.choices if cells.label(choice) == cells.label(value)]
        return Categorical(kept) if kept else None


@dataclass(frozen=True)
class Levels(Dimension):
    """A numeric input of a space that has a few settings. The model knows which are close.

    Args:
        values: The settings, in any order.

    Examples:
        >>> jaxpi.Levels([24, 1, 4])
        Levels(values=(1, 4, 24))
    """

    values: Sequence[float]

    def __post_init__(self) -> None:
        values = [cells.plain(value) for value in self.values]
        finite = all(isinstance(value, int | float) and math.isfinite(value) for value in values)
        if not (values and finite and len(set(values)) == len(values)):
            raise ValueError(
                f"{self} needs one or more distinct numbers. For names, use Categorical."
            )
        object.__setattr__(self, "values", tuple(np.sort(np.array(values)).tolist()))

    def _values(self, unit: np.ndarray) -> np.ndarray:
        return np.array(self.values)[_cells(unit, len(self.values))]

    def _count(self) -> int:
        return len(self.values)

    def _holds(self, column: pd.Series) -> np.ndarray:
        return np.isclose(cells.numbers(column)[:, None], self.values, 1e-9, 0).sum(axis=1) > 0

    def _within(self, low: float, high: float) -> Dimension | None:
        kept = [v for v in self.values if low - 1e-12 * abs(v) <= v <= high + 1e-12 * abs(v)]
        return Levels(kept) if kept else None


def _cells(unit: np.ndarray, count: int) -> np.ndarray:
    return np.minimum((unit * count).astype(np.int64), count - 1)
