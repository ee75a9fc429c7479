"""Sequential learning and the tables it runs on: Table 1, and Figures 4 to 6."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxpi import plot
from jaxpi.acquisition.goals import Goals
from jaxpi.calibration.correlations import Correlation
from jaxpi.model.estimator import ForestRegressor
from jaxpi.plot import legend_below
from jaxpi.search.simulation import Simulation, simulate
from jaxpi.studies import datasets
from jaxpi.studies.datasets import KAPPA, POWER_FACTOR, SEEBECK, THERMOELECTRIC_GOALS, ZT
from jaxpi.studies.paper.run import Result, Run, panels

_METHODS: tuple[Correlation | Literal["random"], ...] = (
    "independent",
    "training",
    "jackknife",
    "bootstrap",
    "random",
)
_QUICK_POOL = 40
# These take hundreds of rounds a trial on thermoelectrics.
_SLOW_METHODS = ("independent", "training", "jackknife")


def table1(run: Run) -> Result:
    return _sequential(run, ["two-phase", "thermoelectrics"])


def table1_synthetic(run: Run) -> Result:
    return _sequential(run, ["two-phase"])


def table1_thermoelectrics(run: Run) -> Result:
    return _sequential(run, ["thermoelectrics"])


def figure5(run: Run) -> Result:
    figure, axes = panels(1, 1)
    return Result(_draw_two_phase(axes[0, 0]), figure)


def figure6(run: Run) -> Result:
    figure, axes = panels(1, 1)
    return Result(_draw_thermoelectrics(axes[0, 0]), figure)


def _sequential(run: Run, names: list[str]) -> Result:
    (figure, axes), records = panels(len(names), 2), []
    for (data, violins), name in zip(axes, names, strict=True):
        goals, n_initial, draw = _PROBLEMS[name]
        X, y = datasets.load_table(name)
        if run.quick:
            first = next(iter(goals))
            rows = y.nlargest(_QUICK_POOL, first).index
            X, y = X.loc[rows], y.loc[rows]
        simulations: dict[str, Simulation] = {}
        for method in _METHODS:
            slow = name == "thermoelectrics" and method in _SLOW_METHODS
            kept = (
                run.folder
                / "trials"
                / f"{name}-{method}{f'-seed{run.seed}' if run.seed else ''}.jsonl"
            )
            simulations[method] = result = simulate(
                X,
                y,
                goals,
                "random" if method == "random" else ForestRegressor(correlation=method),
                n_initial,
                run.count(16 if slow else 64),
                run.seed,
                checkpoint=None if run.quick else kept,
            )
            labels = {"problem": name, "method": method, "trials": len(result.rounds)}
            records.append(labels | result.summary().to_dict() | {"seconds": result.seconds.sum()})
        draw(data)
        plot.rounds(simulations, ax=violins).tick_params(axis="x", labelsize="x-small")
    return Result(pd.DataFrame(records), figure)


def _draw_two_phase(ax: Axes) -> pd.DataFrame:
    X, y = datasets.load_table("two-phase")
    for phase, rows in y.groupby(X["phase"]):
        ax.scatter(rows["y"], rows["z"], s=10, label=f"phase {phase}")
    _mark_goals(ax, datasets.TWO_PHASE_GOALS, "y", "z")
    return y.assign(phase=X["phase"])


def _draw_thermoelectrics(ax: Axes) -> pd.DataFrame:
    y = datasets.load_table("thermoelectrics")[1]
    met = [y[name] > THERMOELECTRIC_GOALS[name][0] for name in (SEEBECK, KAPPA)]
    for (seebeck, kappa), rows in y.groupby(met):
        ax.scatter(
            rows[ZT],
            rows[POWER_FACTOR],
            s=50 if kappa else 14,
            alpha=0.7,
            color="C3" if seebeck else "C1",
            marker="*" if kappa else "o",
            linewidths=0,
            label=f"Seebeck {'met' if seebeck else 'missed'}, κ {'met' if kappa else 'missed'}",
        )
    _mark_goals(ax, THERMOELECTRIC_GOALS, ZT, POWER_FACTOR)
    return y


def _mark_goals(ax: Axes, goals: Goals, across: str, up: str) -> None:
    ax.axvline(np.asarray(goals[across][0]).item(), color="0.35", linestyle="--", linewidth=1)
    ax.axhline(np.asarray(goals[up][0]).item(), color="0.35", linestyle="--", linewidth=1)
    ax.set(xlabel=across, ylabel=up)
    legend_below(ax)


_PROBLEMS = {
    "two-phase": (datasets.TWO_PHASE_GOALS, 16, _draw_two_phase),
    "thermoelectrics": (THERMOELECTRIC_GOALS, 32, _draw_thermoelectrics),
}
