"""Named inputs, and the rules across them.

A *point* has a number for each column: from 0 to 1 along a dimension, or a mixture's amount.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpi.base.wording import nearest_hint
from jaxpi.space.dimensions import Categorical, Dimension
from jaxpi.space.limits import Limits
from jaxpi.space.mixture import Mixture
from jaxpi.space.rules import Linear, Rule, Unsaved, obeyed
from jaxpi.tables import cells
from jaxpi.tables.column import Column
from jaxpi.tables.encoding import Encoding

Entries: TypeAlias = Mapping[Any, Dimension | Mixture | Rule]
"""A space as its user writes it."""


class Space:
    def __init__(self, entries: Entries) -> None:
        self.entries = dict(entries)
        self.inputs = {n: e for n, e in entries.items() if isinstance(e, Dimension | Mixture)}
        self.rules = {n: e for n, e in entries.items() if callable(e) and not isinstance(e, type)}
        if not self.inputs or len(self.inputs) + len(self.rules) < len(entries):
            raise ValueError(
                "A space maps names to inputs (jaxpi.Real, Integer, Levels, Categorical or "
                "Mixture) and to any rules (jaxpi.Linear, or a function). For a pool of "
                "candidates, pass a DataFrame."
            )
        self.owner: dict[Hashable, Hashable] = {}
        self.spans: list[tuple[Dimension | Mixture, slice]] = []
        for name, entry in self.inputs.items():
            start = len(self.owner)
            for column in entry.parts if isinstance(entry, Mixture) else [name]:
                if column in self.owner:
                    raise ValueError(f"The space has more than one input called {column!r}.")
                self.owner[column] = name
            self.spans.append((entry, slice(start, len(self.owner))))
        for name, rule in self.rules.items():
            for column in rule.weights if isinstance(rule, Linear) else ():
                entry = self._entry_of(column, f"The rule {name!r}")
                if isinstance(entry, Categorical) and any(
                    isinstance(c, str) for c in entry.choices
                ):
                    raise ValueError(
                        f"The rule {name!r} adds up {column!r}, which is not a number."
                    )

    @property
    def encoding(self) -> Encoding:
        def column(name: Hashable) -> Column:
            entry = self.inputs[self.owner[name]]
            labelled = isinstance(entry, Categorical) and tuple(map(cells.label, entry.choices))
            return Column(name, labelled or None)

        return Encoding(tuple(map(column, self.owner)), named=True)

    @property
    def counts(self) -> list[float]:
        """How many values each input has, before any rule; infinite if they cannot be listed."""
        return [
            entry._simplex.count if isinstance(entry, Mixture) else entry._count() or math.inf
            for entry in self.inputs.values()
        ]

    def limited(self, limits: Limits) -> "Space":
        """The part of the space that is within the limits."""
        entries = dict(self.entries)
        for name, (low, high) in limits.items():
            entry, what = entries[self.owner[name]], f"The goal on {name!r}, {low:g} to {high:g},"
            if isinstance(entry, Mixture):
                entries[self.owner[name]] = _narrowed(entry, name, low, high, what)
            elif isinstance(entry, Dimension):
                if (left := entry._within(low, high)) is None:
                    raise ValueError(f"{what} leaves nothing of {entry}.")
                entries[name] = left
        return Space(entries)

    def fixed(self, values: Mapping[Hashable, object]) -> "Space":
        """The part of the space in which some inputs have these values."""
        entries = dict(self.entries)
        for name, value in values.items():
            self._entry_of(name, "fixed")
            entry, what = entries[self.owner[name]], f"Fixing {name!r} at {value!r}"
            if isinstance(entry, Mixture) and isinstance(value, int | float | np.number):
                entries[self.owner[name]] = _narrowed(entry, name, float(value), float(value), what)
            elif isinstance(entry, Dimension) and (left := entry._only(value)) is not None:
                entries[name] = left
            else:
                raise ValueError(f"{what} leaves nothing of {entry}.")
        return Space(entries)

    def at(self, index: np.ndarray) -> np.ndarray:
        """The points with these numbers. The last input changes fastest."""
        points = np.empty((len(self.owner), len(index))).T
        for (entry, span), count in reversed(list(zip(self.spans, self.counts, strict=True))):
            index, own = np.divmod(index, int(count))
            if isinstance(entry, Dimension):
                points[:, span.start] = entry._unit(own)
            elif len(own):
                entry._simplex.fill(points[:, span], own)
        return points

    def table(self, points: np.ndarray) -> pd.DataFrame:
        names, blocks = list(self.owner), []
        for entry, span in self.spans:
            own = points[:, span] if isinstance(entry, Mixture) else points[:, span.start]
            columns = pd.Index(names[span], tupleize_cols=False)
            blocks.append(pd.DataFrame(entry._values(own), columns=columns, copy=False))
        return pd.concat(blocks, axis=1)

    def passed(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """Which rows obey each rule."""
        return {name: obeyed(name, rule, table) for name, rule in self.rules.items()}

    def allows(self, points: np.ndarray) -> np.ndarray:
        passed = self.passed(self.table(points)).values() if self.rules and len(points) else ()
        return np.all([np.ones(len(points), bool), *passed], axis=0)

    def outside(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """For each dimension that has any, which rows have a value that it lacks."""
        own = {name: d for name, d in self.inputs.items() if isinstance(d, Dimension)}
        return _any_of({name: ~dimension._holds(table[name]) for name, dimension in own.items()})

    def broken(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """For each mixture and rule that some rows break, which those are."""
        mixtures = {n: ~m._holds(table) for n, m in self.inputs.items() if isinstance(m, Mixture)}
        rules = {n: r for n, r in self.rules.items() if not isinstance(r, Unsaved)}
        return _any_of(mixtures | {name: ~obeyed(name, r, table) for name, r in rules.items()})

    def _entry_of(self, column: Hashable, who: str) -> Dimension | Mixture:
        if column not in self.owner:
            hint = nearest_hint(column, list(self.owner))
            raise ValueError(f"{who} names {column!r}, which is not an input of the space. {hint}")
        return self.inputs[self.owner[column]]


def _narrowed(mixture: Mixture, part: Hashable, low: float, high: float, what: str) -> Mixture:
    try:
        return mixture._within(part, low, high)
    except ValueError as error:
        raise ValueError(f"{what} leaves nothing of the space. {error}") from None


def _any_of(found: Mapping[Hashable, np.ndarray]) -> dict[Hashable, np.ndarray]:
    return {name: rows for name, rows in found.items() if rows.any()}
