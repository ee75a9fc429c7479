"""What a search is for."""

import dataclasses
from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpi.acquisition.goals import Goals, checked_bounds, parse_goals
from jaxpi.acquisition.pareto import pareto_rows
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.model.settings import Limit, Settings
from jaxpi.model.warping import is_pass_or_fail
from jaxpi.space.limits import Limits


@dataclass(frozen=True)
class Aim:
    """What a search is for: goals to meet, outputs to maximise or minimise, or both."""

    goals: Goals | None = None
    maximize: tuple[Hashable, ...] = ()
    minimize: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        if not self.outputs:
            raise ValueError("Give goals, or an output to maximize or minimize.")

    @property
    def outputs(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys([*(self.goals or ()), *self.maximize, *self.minimize]))

    @property
    def signs(self) -> np.ndarray:
        return np.repeat([1.0, -1.0], [len(self.maximize), len(self.minimize)])

    def objectives(self, names: OutputNames, count: int) -> tuple[int, ...]:
        wanted = self.maximize + self.minimize
        return output_indices(wanted, names, count) if wanted else ()

    def best_rows(self, y: np.ndarray, names: OutputNames) -> np.ndarray:
        """The rows that meet the goals and that no other such row beats in the objectives."""
        rows = np.arange(len(y))
        if self.goals:
            rows = rows[np.asarray(parse_goals(self.goals, names, y.shape[1]).holds(y))]
        objectives = list(self.objectives(names, y.shape[1]))
        return rows[pareto_rows(y[rows][:, objectives] * self.signs)] if objectives else rows

    def least_wanted(self, names: tuple[Hashable, ...]) -> np.ndarray:
        """The worst value of each objective that meets the goals, times its sign."""
        ends = np.tile([-np.inf, np.inf], (len(names), 1))
        if self.goals:
            box = parse_goals(self.goals, names, len(names))
            ends[box.outputs] = np.column_stack([box.low, box.high])
        return np.min(self.signs[:, None] * ends[list(self.objectives(names, len(names)))], axis=1)

    def freeing_bounds(self, settings: Settings, y: pd.DataFrame) -> Settings:
        """The settings, without any automatic bound that a goal lies beyond."""
        names = tuple(y.columns)
        bounds = dict(zip(names, settings.each_limit(names, len(names)), strict=True))
        freed: dict[Hashable, Limit] = {}
        for name, ends in (self.goals or {}).items():
            low, high = checked_bounds(name, ends)
            if bounds[name] != "auto":
                continue
            low, high = (-high, -low) if y[name].max() <= 0 else (low, high)
            # "No defects" is met on the bound itself, and is far likelier there than without one.
            unmet_at_zero = high == 0 and not (y[name] == 0).any()
            if high < 0 or unmet_at_zero or -np.inf < low < 0:
                freed[name] = None
            elif low > 1 and is_pass_or_fail(y[name].dropna().to_numpy()):
                freed[name] = (0, None)
        return dataclasses.replace(settings, bounds=bounds | freed) if freed else settings

    def split(self, inputs: Collection[Hashable]) -> tuple["Aim", Limits]:
        """What is asked of the outputs, and the goals that are limits on `inputs`."""
        on_outputs, limits = dict(self.goals or {}), {}
        for name in list(on_outputs):
            if name in inputs:
                low, high = checked_bounds(name, on_outputs.pop(name))
                limits[name] = (float(low), float(high))
        if not (on_outputs or self.maximize or self.minimize):
            raise ValueError(f"The goals name only the inputs {list(limits)}. Name an output too.")
        return Aim(on_outputs or None, self.maximize, self.minimize), limits
