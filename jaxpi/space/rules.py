"""Rules across the inputs of a space: linear limits, and any function of the rows."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pandas as pd

from jaxpi.tables import cells
from jaxpi.tables.alignment import label_order

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Linear:
    """A limit on a weighted sum of a space's inputs. Put it in the space, under a name of its own.

    Args:
        weights: `{input: weight}`. A part of a mixture is an input.
        low: The least that the sum may be.
        high: The most that it may be.

    Examples:
        >>> import pandas as pd
        >>> cost = jaxpi.Linear({"Co": 30, "Ni": 15}, high=10)
        >>> cost(pd.DataFrame({"Co": [0.1, 0.5], "Ni": [0.2, 0.2]}))
        array([ True, False])
    """

    weights: Mapping[Any, float] = field(hash=False)
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", {n: float(w) for n, w in dict(self.weights).items()})
        low, high = self._ends
        finite = self.weights and all(map(math.isfinite, self.weights.values()))
        if not (finite and low <= high and (math.isfinite(low) or math.isfinite(high))):
            raise ValueError(f"{self} needs finite weights, and a low, a high, or low <= high.")

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        """Which rows are within the limit."""
        terms = np.array([w * cells.numbers(rows[name]) for name, w in self.weights.items()])
        # So that 0.1 + 0.2 is at most 0.3.
        total, slack = terms.sum(axis=0), _ROUNDING * np.abs(terms).sum(axis=0)
        return (total + slack >= self._ends[0]) & (total - slack <= self._ends[1])

    @property
    def _ends(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )


Rule: TypeAlias = Callable[[pd.DataFrame], npt.ArrayLike]


@dataclass(frozen=True)
class Unsaved:
    """Stands for a function that a saved campaign had."""

    name: Hashable

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        raise ValueError(
            f"The rule {self.name!r} is a function, which cannot be saved. Give it again with "
            f"campaign.restore_rules({{{self.name!r}: function}})."
        )


def obeyed(name: Hashable, rule: Rule, rows: pd.DataFrame) -> np.ndarray:
    try:
        given = rule(rows if isinstance(rule, Linear) else rows.reset_index(drop=True).copy())
        answers = _in_row_order(given)
    except Exception as error:
        error.add_note(
            f"This came from the rule {name!r}, which is given a DataFrame of many rows."
        )
        raise
    if answers.shape != (len(rows),) or answers.dtype != bool:
        raise ValueError(
            f"The rule {name!r} must return True or False for each of the {len(rows)} rows; it "
            f"returned {answers.dtype} of shape {answers.shape}."
        )
    return answers


def _in_row_order(answers: npt.ArrayLike) -> np.ndarray:
    """A rule may have sorted or grouped the rows, which were numbered from 0."""
    if isinstance(answers, pd.Series):
        order = label_order(pd.RangeIndex(len(answers)), answers.index)
        answers = answers if order is None else answers.iloc[order]
    return np.asarray(answers)


def too_strict(passed: Mapping[Hashable, np.ndarray], is_sample: bool) -> ValueError:
    """Name the fewest rules that together leave as little as all of them do, or nearly."""

    def count(names: list[Hashable]) -> int:
        return int(np.all([passed[name] for name in names], axis=0).sum())

    blamed = list(passed)
    rows, left = len(passed[blamed[0]]), count(blamed)
    for name in sorted(blamed, key=lambda name: -passed[name].sum()):
        others = [other for other in blamed if other != name]
        if others and count(others) <= 3 * left:
            blamed = others
    who = (
        f"The rule {blamed[0]!r} leaves"
        if len(blamed) == 1
        else f"Together, the rules {blamed} leave"
    )
    if not is_sample:
        return ValueError(f"{who} none of the {rows:,} points of the space.")
    return ValueError(
        f"{who} {'almost ' * bool(left)}nothing of the space: {left} of {rows:,} random points. "
        "Loosen it, or narrow the inputs' ranges. For inputs with a fixed sum, use a Mixture; for "
        "a largest sum, give it one more part to take up the rest."
    )
