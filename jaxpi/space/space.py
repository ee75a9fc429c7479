"""A space of inputs to search, described as a unit cube."""

import math
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd

from jaxpi.space.dimensions import Categorical, Dimension
from jaxpi.space.limits import Limits
from jaxpi.tables import cells
from jaxpi.tables.encoding import Column, Encoding

_SAMPLES = 4096
_PARENTS, _CHILDREN = 32, 64
_STEP_SIZES = (0.2, 0.1, 0.05, 0.02)


class Space:
    """Named dimensions. Not all of them have a gradient, so it is searched by sampling."""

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
        dimensions = dict(self.dimensions)
        for name, (low, high) in limits.items():
            if (left := dimensions[name]._within(low, high)) is None:
                raise ValueError(
                    f"The goal on {name!r}, {low:g} to {high:g}, leaves nothing of "
                    f"{dimensions[name]}."
                )
            dimensions[name] = left
        return Space(dimensions)

    def outside(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """For each input that has any, which rows have a value that its dimension lacks."""
        found = {name: ~d._holds(table[name]) for name, d in self.dimensions.items()}
        return {name: rows for name, rows in found.items() if rows.any()}

    def table(self, unit: np.ndarray) -> pd.DataFrame:
        named = zip(self.dimensions.items(), unit.T, strict=True)
        return pd.DataFrame(
            {name: dimension._values(column) for (name, dimension), column in named}
        )

    def sample(self, rng: np.random.Generator, least: int = 0) -> np.ndarray:
        """Random points of the cube; or, of a small discrete space, every point in random order."""
        counts = [dimension._count() for dimension in self.dimensions.values()]
        size = max(_SAMPLES, 4 * least)
        if 0 < math.prod(counts) <= size:
            return rng.permutation((np.indices(counts).reshape(len(counts), -1).T + 0.5) / counts)
        return rng.random((size, len(counts)))

    def refine(
        self,
        unit: np.ndarray,
        best_of: Callable[[pd.DataFrame, int], np.ndarray],
        rng: np.random.Generator,
        thinned: bool = False,
    ) -> np.ndarray:
        """Add ever closer neighbours of the best points, as `best_of(table, count)` ranks them.

        `thinned` adds only the best of those. A smooth model gives them all different scores, so
        they would crowd every other region out of a batch's shortlist.
        """
        found, generation, kept = [unit], unit, [unit]
        for step in _STEP_SIZES:
            parents = generation[best_of(self.table(generation), _PARENTS)]
            kept.append(parents)
            children = np.repeat(parents, _CHILDREN, axis=0)
            # About two inputs change at a time, so that what is good in the rest survives.
            changes = rng.random(children.shape) < min(0.5, 2 / unit.shape[1])
            stepped = np.clip(children + step * rng.standard_normal(children.shape), 0, 1)
            moved = np.where(self._unordered, rng.random(children.shape), stepped)
            found.append(np.where(changes, moved, children))
            generation = np.concatenate([parents, found[-1]])
        if thinned:
            found = [*kept, generation[best_of(self.table(generation), _PARENTS)]]
        return np.concatenate(found)
