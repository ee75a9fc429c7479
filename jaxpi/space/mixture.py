"""Inputs that add up to a total."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxpi.base.checks import check_count
from jaxpi.base.warning import warn
from jaxpi.base.wording import nearest_hint
from jaxpi.exceptions import JaxpiWarning
from jaxpi.space.simplex import Simplex
from jaxpi.space.steps import stepped, steps_between
from jaxpi.tables import cells

# Of the total: how far a lab's rounded amounts may be from it.
_WEIGHING_ERROR = 0.02


@dataclass(frozen=True)
class Mixture:
    """Inputs of a space that add up to a total. Each part becomes a column.

    Args:
        parts: Their names.
        total: What they add up to.
        step: Every amount is a multiple of this. By default they are continuous.
        at_most: How many parts may be above zero at once.
        limits: `{part: (low, high)}`, with None for an open side. A part whose `low` is above zero
            is always present.

    Examples:
        >>> alloy = jaxpi.Mixture(["Fe", "Co", "Ni"], step=0.05, at_most=2)
        >>> jaxpi.Campaign({"alloy": alloy}, maximize="HV").ask().columns.tolist()
        ['Fe', 'Co', 'Ni']
    """

    parts: Sequence[Hashable]
    _: KW_ONLY
    total: float = 1.0
    step: float | None = None
    at_most: int | None = None
    limits: Mapping[Any, tuple[float | None, float | None]] | None = dataclasses.field(
        default=None, hash=False
    )

    def __post_init__(self) -> None:
        listed = not isinstance(self.parts, str | Mapping)
        parts = tuple(map(cells.plain, self.parts)) if listed else ()
        if len(set(parts)) < max(len(parts), 2):
            raise ValueError(
                f"A Mixture needs a list of two or more distinct parts; got {self.parts!r}."
            )
        object.__setattr__(self, "parts", parts)
        object.__setattr__(
            self, "limits", {n: tuple(v) for n, v in (self.limits or {}).items()} or None
        )
        if self.at_most is not None:
            check_count("at_most", self.at_most)
        if not 0 < self.total < math.inf:
            raise ValueError(f"A Mixture's total must be above 0; got {self.total!r}.")
        if self.step is not None and not (
            0 < self.step <= self.total
            and len(set(steps_between(self.total, self.total, self.step))) == 1
        ):
            raise ValueError(f"Steps of {self.step!r} cannot add up to a total of {self.total!r}.")
        for name, (_, high) in (self.limits or {}).items():
            if name not in parts:
                raise ValueError(f"The Mixture has no part {name!r}. {nearest_hint(name, parts)}")
            if high is not None and self.total < high < math.inf:
                warn(
                    f"The limit of {high:g} on {name!r} does nothing, since the parts add "
                    f"up to {self.total:g}. For percentages, give total=100.",
                    JaxpiWarning,
                )
        if problem := self._simplex.problem():
            raise ValueError(f"No mixture of {list(parts)} is possible: {problem}.")

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _simplex(self) -> Simplex:
        ends, total = [self._range(part) for part in self.parts], self.total
        if self.step is not None:
            ends = [steps_between(low, high, self.step) for low, high in ends]
            total = round(total / self.step)
        for part, (low, high) in zip(self.parts, ends, strict=True):
            if not low <= high:
                steps = "" if self.step is None else f" in steps of {self.step:g}"
                raise ValueError(
                    f"The limits on {part!r} leave it no amount{steps} from 0 to {self.total:g}."
                )
        least, most = np.array(ends, float).T
        present = min(self.at_most or len(ends), len(ends))
        return Simplex(least, most, total, present, whole=self.step is not None)

    def _range(self, part: Hashable) -> tuple[float, float]:
        low, high = (self.limits or {}).get(part, (None, None))
        return max(0 if low is None else low, 0), min(
            self.total if high is None else high, self.total
        )

    def _values(self, amounts: np.ndarray) -> np.ndarray:
        return amounts if self.step is None else stepped(0, self.step, amounts)

    def _within(self, part: Hashable, low: float, high: float) -> "Mixture":
        least, most = self._range(part)
        limits = {**(self.limits or {}), part: (max(low, least), min(high, most))}
        return dataclasses.replace(self, limits=limits)

    def _holds(self, table: pd.DataFrame) -> np.ndarray:
        """Which rows are such mixtures, give or take a lab's rounding."""
        amounts = np.column_stack([cells.numbers(table[part]) for part in self.parts])
        low, high = np.array([self._range(part) for part in self.parts]).T
        slack = _WEIGHING_ERROR * self.total
        inside = ((amounts >= low - slack) & (amounts <= high + slack)).all(axis=1)
        few = np.count_nonzero(amounts, axis=1) <= self._simplex.most_present
        return inside & few & (np.abs(amounts.sum(axis=1) - self.total) <= slack)
