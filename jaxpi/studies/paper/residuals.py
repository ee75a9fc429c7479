"""How normal the residuals are, and what the jackknife misses: Figures 1, 7 and 8."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from jaxpi import plot
from jaxpi.model.estimator import ForestRegressor
from jaxpi.plot import legend_below
from jaxpi.studies import datasets, problems
from jaxpi.studies.calibration import Problem, make_splitter
from jaxpi.studies.paper.curves import one_output
from jaxpi.studies.paper.run import Result, Run, panels

_LEVELS = np.append(np.linspace(0.1, 0.95, 18), 0.99).round(2)


def figure1(run: Run) -> Result:
    return _recalibration(
        run, {"Friedman-Grosse, noise 2": partial(problems.friedman_grosse, noise=2)}
    )


def figure8(run: Run) -> Result:
    return _recalibration(
        run,
        {
            "Friedman-Grosse, no noise": problems.friedman_grosse,
            "Friedman-Silverman, noise 2": partial(problems.friedman_silverman, noise=2),
            "Mechanical, elongation": one_output("mechanical", datasets.ELONGATION),
            "Thermoelectrics, ZT": one_output("thermoelectrics", datasets.ZT),
        },
    )


def figure7(run: Run) -> Result:
    x = np.linspace(-1, 1, 100)
    cases = {
        "Tophat": (problems.tophat, problems.tophat_function(x)),
        "Cubic": (problems.cubic, x**3),
    }
    (figure, axes), tables = panels(2, 2), []
    for (top, bottom), (name, (problem, truth)) in zip(axes.T, cases.items(), strict=True):
        means, variances = [], []
        for trial in range(run.count(250)):
            rng = np.random.default_rng([run.seed, trial])
            X, y = problem(64, random_state=rng)
            model = ForestRegressor(calibration="none", random_state=rng).fit(X, y["y_0"])
            means.append(model.predict(x[:, None]))
            variances.append(model.jackknife_covariance(x[:, None])[:, 0, 0])
        mean, std = np.mean(means, axis=0), np.sqrt(np.maximum(np.mean(variances, axis=0), 0))
        rmse = np.sqrt(np.mean((np.array(means) - truth) ** 2, axis=0))
        top.plot(x, truth, color="0.35", label="truth")
        top.plot(x, mean, label="prediction")
        top.fill_between(x, mean - std, mean + std, alpha=0.3, label="± jackknife σ")
        top.set(title=name, xlabel="x", ylabel="y")
        bottom.plot(x, std, label="jackknife σ")
        bottom.plot(x, rmse, color="C3", label="RMS error")
        bottom.set(xlabel="x", ylabel="Error")
        legend_below(top)
        legend_below(bottom)
        columns = {"x": x, "truth": truth, "mean": mean, "jackknife_std": std, "rmse": rmse}
        tables.append(pd.DataFrame({"problem": name} | columns))
    return Result(pd.concat(tables), figure)


def _recalibration(run: Run, cases: Mapping[str, Problem]) -> Result:
    (figure, axes), tables = panels(len(cases), 3), []
    for (density, cumulative, curve), (name, problem) in zip(axes, cases.items(), strict=True):
        split, residuals, factors, likeliest = make_splitter(problem, 1), [], [], []
        for trial in range(run.count(100)):
            rng = np.random.default_rng([run.seed, trial])
            X, y, *_ = split(128, rng)
            model = ForestRegressor(calibration="likelihood", random_state=rng).fit(X, y)
            factors.append(model.recalibration_factor(_LEVELS)[:, 0])
            residuals.append(model.oob_residuals_ / model.recalibration_factor(0.683))
            likeliest.append(model.alpha_[0])
        plot.residuals(residuals, ax=density).set_title(name)
        plot.residuals(residuals, cumulative=True, ax=cumulative)
        by_level = pd.DataFrame(factors)
        mean, se = by_level.mean(), by_level.sem()
        curve.errorbar(_LEVELS, mean, se, marker="o", ms=3, label="quantile")
        curve.axhline(np.mean(likeliest), color="C1", linestyle="--", label="maximum likelihood")
        curve.set(xlabel="Level", ylabel="Recalibration factor")
        legend_below(curve)
        columns = {"level": _LEVELS, "factor": mean, "se": se, "likelihood": np.mean(likeliest)}
        tables.append(pd.DataFrame({"problem": name} | columns))
    return Result(pd.concat(tables), figure)
