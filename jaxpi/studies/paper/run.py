"""What every experiment is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxpi.plot import legend_below

_QUICK_TRIALS = 2

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Run:
    """How to run an experiment. `trials=None` is the paper's count; `folder` keeps checkpoints."""

    folder: Path
    seed: int = 0
    quick: bool = False
    trials: int | None = None

    def count(self, full: int) -> int:
        return self.trials or (_QUICK_TRIALS if self.quick else full)

    def some(self, values: Sequence[_Value]) -> Sequence[_Value]:
        return values[:2] if self.quick else values


class Result(NamedTuple):
    table: pd.DataFrame
    figure: Figure


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.2 * columns, 3.8 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw_lines(ax: Axes, table: pd.DataFrame, x: str, metric: str, log: bool = True) -> None:
    """One metric of a tidy table against `x`: a line for each method, with its standard errors."""
    chosen = table[table["metric"] == metric]
    for method, rows in chosen.groupby("method", sort=False):
        ax.errorbar(rows[x], rows["mean"], rows["se"], marker="o", ms=3, capsize=2, label=method)
    if metric in _IDEAL:
        ax.axhline(_IDEAL[metric], color="0.35", linestyle="--", linewidth=1)
    if log:
        ticks = sorted(set(chosen[x]))
        ax.set_xscale("log")
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
    ax.set(xlabel=_LABELS[x], ylabel=_LABELS[metric])
    legend_below(ax)


_IDEAL = {"standard_confidence": 0.683, "rms_standard_error": 1.0, "std_over_noise": 1.0}
_LABELS = {
    "size": "Training rows",
    "trees": "Trees",
    "noise": "Noise",
    "standard_confidence": "Standard confidence",
    "rms_standard_error": "RMS standard error",
    "median_nlpd": "Median NLPD",
    "std_over_noise": "Mean predicted σ / noise",
}
