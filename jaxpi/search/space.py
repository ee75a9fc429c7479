"""A space of inputs to search, described as a unit cube."""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.model.encoding import Column, Encoding
from jaxpi.search.limits import Limits
from jaxpi.tables import cells

_SAMPLES = 4096
_PARENTS, _CHILDREN = 32, 64
_STEP_SIZES = (0.2, 0.1, 0.05, 0.02)


@dataclass(frozen=True)
class Real:
    """A continuous input from `low` to `high`. With `log`, each decade is searched equally."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf or (self.log and self.low <= 0):
            raise ValueError(f"{self} needs finite low < high, and low > 0 on a log scale.")

    def _values(self, unit: np.ndarray) -> Any:
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        values = low + unit * (high - low)
        return np.clip(np.exp(values) if self.log else values, self.low, self.high)


@dataclass(frozen=True)
class Integer:
    """A whole-number input from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        whole = all(isinstance(end, numbers.Integral) for end in (self.low, self.high))
        if not whole or self.low > self.high:
            raise ValueError(f"{self} needs whole numbers with low <= high.")

    def _values(self, unit: np.ndarray) -> Any:
        return self.low + _cells(unit, _count(self))


@dataclass(frozen=True)
class Categorical:
    """An input that takes one of `choices`, which have no order."""

    choices: Sequence[Any]

    def __post_init__(self) -> None:
        choices = () if isinstance(self.choices, str) else tuple(map(cells.plain, self.choices))
        if not choices or len({cells.label(choice) for choice in choices}) < len(choices):
            raise ValueError(f"{self} needs a list of one or more distinct choices.")
        object.__setattr__(self, "choices", choices)

    def _values(self, unit: np.ndarray) -> Any:
        return pd.Series(self.choices).to_numpy()[_cells(unit, len(self.choices))]


Dimension = Real | Integer | Categorical


class Space:
    """Named dimensions. Forests have no useful gradient, so it is searched by sampling."""

    def __init__(self, dimensions: Mapping[Hashable, Dimension]) -> None:
        if not dimensions or not all(isinstance(d, Dimension) for d in dimensions.values()):
            raise ValueError(
                "A space maps each input's name to a jaxpi.Real, jaxpi.Integer or "
                "jaxpi.Categorical. For a pool of candidates, pass a DataFrame."
            )
        self.dimensions = dict(dimensions)
        self._unordered = np.array([isinstance(d, Categorical) for d in dimensions.values()])

    @property
    def encoding(self) -> Encoding:
        columns = [
            Column(name, tuple(map(cells.label, d.choices)) if isinstance(d, Categorical) else None)
            for name, d in self.dimensions.items()
        ]
        return Encoding(tuple(columns), named=True)

    def limited(self, limits: Limits) -> "Space":
        """The part of the space that is within the limits."""
        return Space(
            {
                name: _limited(name, dimension, *limits[name]) if name in limits else dimension
                for name, dimension in self.dimensions.items()
            }
        )

    def outside(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """For each input that has any, which rows have a value that its dimension lacks."""
        found = {name: ~_holds(d, table[name]) for name, d in self.dimensions.items()}
        return {name: rows for name, rows in found.items() if rows.any()}

    def table(self, unit: np.ndarray) -> pd.DataFrame:
        named = zip(self.dimensions.items(), unit.T, strict=True)
        return pd.DataFrame(
            {name: dimension._values(column) for (name, dimension), column in named}
        )

    def sample(self, rng: np.random.Generator, least: int = 0) -> np.ndarray:
        """Random points of the cube; or, of a small discrete space, every point in random order."""
        counts = [_count(dimension) for dimension in self.dimensions.values()]
        size = max(_SAMPLES, 4 * least)
        if 0 < math.prod(counts) <= size:
            return rng.permutation((np.indices(counts).reshape(len(counts), -1).T + 0.5) / counts)
        return rng.random((size, len(counts)))

    def refine(
        self,
        unit: np.ndarray,
        best_of: Callable[[pd.DataFrame, int], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Add ever closer neighbours of the best points, as `best_of(table, count)` ranks them."""
        found, generation = [unit], unit
        for step in _STEP_SIZES:
            parents = generation[best_of(self.table(generation), _PARENTS)]
            children = np.repeat(parents, _CHILDREN, axis=0)
            # About two inputs change at a time, so that what is good in the rest survives.
            changes = rng.random(children.shape) < min(0.5, 2 / unit.shape[1])
            stepped = np.clip(children + step * rng.standard_normal(children.shape), 0, 1)
            moved = np.where(self._unordered, rng.random(children.shape), stepped)
            found.append(np.where(changes, moved, children))
            generation = np.concatenate([parents, found[-1]])
        return np.concatenate(found)


def _limited(name: Hashable, dimension: Dimension, low: float, high: float) -> Dimension:
    if isinstance(dimension, Categorical):
        choices: Sequence[Any] = dimension.choices
        if not all(isinstance(choice, numbers.Real) for choice in choices):
            raise ValueError(f"The goal on {name!r} needs numbers. List only the choices you want.")
        if kept := [choice for choice in choices if low <= choice <= high]:
            return Categorical(kept)
    else:
        least, most = max(low, dimension.low), min(high, dimension.high)
        if isinstance(dimension, Integer) and math.ceil(least) <= math.floor(most):
            return Integer(math.ceil(least), math.floor(most))
        if isinstance(dimension, Real) and least <= most:
            return Real(least, most, dimension.log) if least < most else Categorical([least])
    raise ValueError(f"The goal on {name!r}, {low:g} to {high:g}, leaves nothing of {dimension}.")


def _holds(dimension: Dimension, column: pd.Series) -> np.ndarray:
    if isinstance(dimension, Categorical):
        codes, texts = cells.labels(column)
        return np.isin(texts, [cells.label(choice) for choice in dimension.choices])[codes]
    values = cells.numbers(column)
    inside = (values >= dimension.low) & (values <= dimension.high)
    return inside & (values % 1 == 0) if isinstance(dimension, Integer) else inside


def _count(dimension: Dimension) -> int:
    """How many values a dimension has; 0 for a continuum."""
    if isinstance(dimension, Integer):
        return int(dimension.high) - int(dimension.low) + 1
    return len(dimension.choices) if isinstance(dimension, Categorical) else 0


def _cells(unit: np.ndarray, count: int) -> np.ndarray:
    return np.minimum((unit * count).astype(np.int64), count - 1)
