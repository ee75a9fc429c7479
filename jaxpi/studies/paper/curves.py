"""Calibration against training size, trees and noise: Figures 2, 3 and 9 to 11, and Table 2."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxpi.model.estimator import ForestRegressor
from jaxpi.studies import datasets
from jaxpi.studies.calibration import SplitMaker, make_splitter, run_study
from jaxpi.studies.paper.run import Result, Run, draw_lines, panels
from jaxpi.studies.problems import Tables, friedman_grosse, friedman_silverman
from jaxpi.studies.trials import Split

_SIZES = (32, 64, 128, 256, 512, 1024)
_UNIVARIATE = {"quantile": "bootstrap", "constant": "out-of-bag constant", "jackknife": "jackknife"}
_CORRELATIONS = {f"quantile/{c}": c for c in ("independent", "training", "jackknife", "bootstrap")}
_METRICS = ["standard_confidence", "rms_standard_error", "median_nlpd"]


def figure2(run: Run) -> Result:
    return _univariate(
        run, {"Friedman-Grosse, noise 2": (partial(friedman_grosse, noise=2), _SIZES)}
    )


def figure9(run: Run) -> Result:
    return _univariate(
        run,
        {
            "Friedman-Grosse, no noise": (friedman_grosse, _SIZES),
            "Friedman-Silverman, noise 2": (partial(friedman_silverman, noise=2), _SIZES),
            "Mechanical, yield strength": (
                one_output("mechanical", datasets.YIELD_STRENGTH),
                (32, 64, 128, 196),
            ),
            "Thermoelectrics, ZT": (one_output("thermoelectrics", datasets.ZT), _SIZES[:5]),
        },
    )


def figure3(run: Run) -> Result:
    whole = make_splitter("thermoelectrics", 64)

    def thermoelectrics(size: int, rng: np.random.Generator) -> Split:
        split = whole(size, rng)
        # All five outputs are trained on, and four are scored.
        return split._replace(test_y=split.test_y.assign(**{datasets.RESISTIVITY: np.nan}))

    problems = {
        "Friedman-Grosse": (_three_outputs(friedman_grosse, 1), _SIZES, 16, 128),
        "Friedman-Silverman": (_three_outputs(friedman_silverman, 1), _SIZES, 16, 128),
        "Thermoelectrics": (thermoelectrics, _SIZES[1:5], 32, 64),
        "Mechanical": (make_splitter("mechanical", 48), (32, 64, 96, 128), 32, 48),
    }
    tables = {name: _study(run, _CORRELATIONS, *problem) for name, problem in problems.items()}
    return _grid(tables, ["median_nlpd", "standard_confidence"])


def figure10(run: Run) -> Result:
    split = _three_outputs(friedman_grosse, 1)
    table = pd.concat(
        _study(run, _CORRELATIONS, split, [128], 16, 128, trees).assign(trees=trees)
        for trees in run.some((64, 128, 256, 512, 1024))
    )
    figure, axes = panels(1, 1)
    draw_lines(axes[0, 0], table, "trees", "median_nlpd")
    return Result(table[table["metric"] == "median_nlpd"], figure)


def figure11(run: Run) -> Result:
    tables = []
    for noise in run.some((0.5, 1, 2, 3, 5, 10, 20, 50)):
        split = make_splitter(partial(friedman_grosse, noise=noise), 128)
        width = _study(run, {"quantile": "bootstrap"}, split, [128], 100, 128, metrics=["mean_std"])
        width[["mean", "se"]] /= noise
        tables.append(width.assign(metric="std_over_noise", noise=noise))
    for noise in run.some((0, 0.5, 1, 2, 3, 5, 10)):
        split = _three_outputs(friedman_grosse, noise)
        joint = _study(run, _CORRELATIONS, split, [128], 16, 128, 128, metrics=["median_nlpd"])
        tables.append(joint.assign(noise=noise))
    table, (figure, axes) = pd.concat(tables), panels(1, 2)
    draw_lines(axes[0, 0], table, "noise", "std_over_noise")
    draw_lines(axes[0, 1], table, "noise", "median_nlpd", log=False)
    return Result(table, figure)


def table2(run: Run) -> Result:
    X, y = one_output("mechanical", datasets.YIELD_STRENGTH)
    tension, compression = (np.flatnonzero(X[datasets.TEST_TYPE] == kind) for kind in "TC")

    def imbalanced(size: int, rng: np.random.Generator) -> Split:
        rare = rng.permutation(compression)
        train, test = np.append(rng.permutation(tension)[: size - 4], rare[:4]), rare[4:36]
        return Split(X.iloc[train], y.iloc[train], None, X.iloc[test], y.iloc[test])

    methods = {method: _UNIVARIATE[method] for method in ("constant", "quantile")}
    table, (figure, axes) = _study(run, methods, imbalanced, [64], 50, 32), panels(1, 3)
    for ax, (metric, rows) in zip(axes[0], table.groupby("metric"), strict=True):
        ax.errorbar(rows["method"], rows["mean"], rows["se"], fmt="o", capsize=3)
        ax.set(ylabel=metric.replace("_", " "), xlim=(-0.5, 1.5))
    return Result(table, figure)


def one_output(table: str, output: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    X, y = datasets.load_table(table)
    return X, y[[output]]


def _three_outputs(function: Callable[..., Tables], noise: float) -> SplitMaker:
    return make_splitter(partial(function, noise=noise, outputs=3), 128)


def _study(
    run: Run,
    methods: dict[str, str],
    split: SplitMaker,
    sizes: Sequence[int],
    trials: int,
    test_size: int,
    trees: int = 64,
    metrics: list[str] = _METRICS,
) -> pd.DataFrame:
    table = run_study(
        split,
        list(methods),
        run.some(sizes),
        run.count(trials),
        test_size,
        estimator=ForestRegressor(trees),
        random_state=run.seed,
    )
    table["method"] = table["method"].map(methods)
    return table[table["metric"].isin(metrics)].drop(columns=["output", "level"])


def _univariate(run: Run, problems: dict[str, tuple]) -> Result:
    tables = {}
    for name, (problem, sizes) in problems.items():
        test_size = 128 if callable(problem) else 64
        tables[name] = _study(
            run, _UNIVARIATE, make_splitter(problem, test_size), sizes, 64, test_size
        )
    # The jackknife's standard error is far off the scale of the other two.
    return _grid(tables, _METRICS[:2], drawn=["bootstrap", "out-of-bag constant"])


def _grid(
    tables: dict[str, pd.DataFrame], metrics: list[str], drawn: Sequence[str] | None = None
) -> Result:
    figure, axes = panels(*((1, 2) if len(tables) == 1 else (2, len(tables))))
    for column, (name, table) in zip(axes.reshape(2, -1).T, tables.items(), strict=True):
        for ax, metric in zip(column, metrics, strict=True):
            draw_lines(ax, table[table["method"].isin(drawn or table["method"])], "size", metric)
            ax.set_title(name)
    return Result(pd.concat(tables, names=["problem"]).reset_index(level=0), figure)
