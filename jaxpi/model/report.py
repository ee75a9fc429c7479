"""A fitted model's check on itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from jaxpi.base.wording import counted
from jaxpi.calibration.calibration import Method
from jaxpi.model.held_out import held_out_folds, out_of_bag_mean
from jaxpi.model.state import Fitted
from jaxpi.model.warping import describe_warp
from jaxpi.tables.fill_values import column_fills
from jaxpi.tables.repeats import Repeats
from jaxpi.tables.scaling import output_units

JOINT = "(joint)"
LEVELS = {"coverage_68": 0.683, "coverage_95": 0.95}

_FEWEST_ROWS = 20
_FEWEST_TREES = 6
_TOLERATED_SHORTFALL = 0.03
_SIGNIFICANCE = 0.01
_LEAST_R2 = 0.05
_MOST_VARIANCE_IN_ONE_VALUE = 0.8
_MOST_REPEATED = 0.1
_MOST_NEARLY_REPEATED = 0.25


@dataclass(frozen=True)
class Report:
    """Out-of-bag error and coverage. Print it for a summary in words.

    Attributes:
        table: A row for each output and one for "(joint)": `rows`, `rmse`, `r2`, `coverage_68`,
            `coverage_95` and mean `nlpd`. Each row is judged by a calibration fitted without it.
        problems: Each reason found to distrust the intervals, as a sentence.
        assumptions: The outputs' bounds and warps, as sentences.
    """

    table: pd.DataFrame
    problems: tuple[str, ...]
    assumptions: tuple[str, ...] = ()

    @property
    def trustworthy(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        table = self.table.to_string(na_rep="", float_format="{:.3g}".format)
        assumed = [f"Assumed (see bounds= and transform=): {' '.join(self.assumptions)}"]
        return "\n\n".join([table, *(assumed if self.assumptions else []), verdict(self)])

    __repr__ = __str__


def verdict(report: Report) -> str:
    if report.trustworthy:
        return "No problem found. The intervals can be trusted for new rows like the training rows."
    return "\n- ".join(["Do not trust these intervals as they stand:", *report.problems])


def self_check(fitted: Fitted, method: Method, level: float, with_nlpd: bool = True) -> Report:
    """Check the forest under a calibration, which need not be the one it was fitted with."""
    evidence = fitted.evidence
    usable = ~np.isnan(evidence.residual)
    rows = usable.sum(axis=0)
    counts = np.append(rows, usable.any(axis=1).sum())
    y = np.where(usable, evidence.targets.values, np.nan)
    offset, unit = output_units(evidence.targets.values)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.nansum(((y - out_of_bag_mean(fitted)) / unit) ** 2, axis=0) / rows
        variance = np.nansum(((y - offset) / unit) ** 2, axis=0) / rows
        r2 = np.where(variance > 0, 1 - error / variance, np.nan)
        means = _held_out_totals(fitted, method, level, with_nlpd) / counts
    table = pd.DataFrame(
        {
            "rows": counts,
            "rmse": np.append(np.sqrt(error) * unit, np.nan),
            "r2": np.append(r2, np.nan),
            **dict(zip([*LEVELS, "nlpd"], means, strict=True)),
        },
        index=[*(evidence.targets.name(output) for output in range(len(rows))), JOINT],
    )
    assumed = describe_warp(evidence.warp, evidence.targets)
    return Report(table, tuple(_problems(fitted, table, method)), tuple(assumed))


def _held_out_totals(fitted: Fitted, method: Method, level: float, with_nlpd: bool) -> np.ndarray:
    """Rows covered at each level, then the summed NLPD: for each output, and jointly."""
    totals = np.zeros((len(LEVELS) + 1, len(fitted.evidence.unit) + 1))
    for prediction, y in held_out_folds(fitted, method, level):
        for total, nominal in zip(totals, LEVELS.values(), strict=False):
            low, high = prediction.interval(nominal)
            total[:-1] += ((low <= y) & (y <= high)).sum(axis=0)
            total[-1] += prediction.contains(y, nominal).sum()
        each = [np.where(alone, y, np.nan) for alone in np.eye(y.shape[1], dtype=bool)]
        totals[-1] -= [prediction.log_prob(v).sum() if with_nlpd else np.nan for v in [*each, y]]
    return totals


def _problems(fitted: Fitted, table: pd.DataFrame, method: Method) -> list[str]:
    evidence = fitted.evidence
    usable = ~np.isnan(evidence.residual)
    problems = []
    for output, agreement in enumerate(evidence.agreement):
        name, row = repr(evidence.targets.name(output)), table.iloc[output]
        independent = len(np.unique(evidence.group[usable[:, output]]))
        if independent < _FEWEST_ROWS:
            problems.append(
                f"Output {name} has only {independent} independent out-of-bag values, too few to "
                f"set or check a 95% interval. That takes {_FEWEST_ROWS} or more."
            )
        values = evidence.targets.values[usable[:, output], output]
        if (filled := column_fills(values)).any():
            problems.append(
                f"Output {name} is {values[filled][0]:g} in {counted(filled.sum(), 'row')}. If "
                "that stands for no result, the model has learnt it as one."
            )
        if len(np.unique(values)) == 1:
            problems.append(
                f"Output {name} is {values[0]:g} in every row, so its intervals have no spread. "
                "Nothing shows how far a new row may differ."
            )
        elif agreement > 0.5:
            problems.append(
                f"The trees have no spread in output {name} for {agreement:.0%} of the rows, so "
                "their spread says little about its error."
            )
        if row["r2"] < _LEAST_R2:
            problems.append(
                f"The model predicts output {name} hardly better than its average does (R² "
                f"{row['r2']:.2f}), so its intervals cannot tell candidates apart."
                + _swamping_value(values)
            )
        problems += _shortfalls(f"interval of output {name}", row, method)
    if len(evidence.unit) > 1:
        problems += _shortfalls("joint region", table.iloc[-1], method)
    problems += _repeats(fitted.repeats)
    trees = float(np.median((evidence.inbag[:, evidence.group >= 0] == 0).sum(axis=0)))
    if trees < _FEWEST_TREES:
        problems.append(f"A typical row is out of bag for only {trees:.0f} trees. Use more trees.")
    return problems


def _swamping_value(values: np.ndarray) -> str:
    """A slipped decimal point swamps all the other rows, and the search then goes after it."""
    offset, unit = output_units(values[:, None])
    shares = ((values - offset) / unit) ** 2 / len(values)
    if shares.max() <= _MOST_VARIANCE_IN_ONE_VALUE:
        return ""
    return (
        f" One value, {values[shares.argmax()]:g}, makes {shares.max():.0%} of its variance. "
        "Check that it is not mistyped."
    )


def _repeats(repeats: Repeats) -> list[str]:
    share, settings = repeats.near
    if share > _MOST_NEARLY_REPEATED and (settings or repeats.exact <= _MOST_REPEATED):
        apart = f", apart from {' and '.join(map(repr, settings))}" if settings else ""
        return [
            f"{share:.0%} of the rows nearly repeat another row's inputs{apart}. If such rows are "
            "one sample, the intervals are too narrow for a new sample. Fit with groups that keep "
            "each sample's rows together."
        ]
    if repeats.exact > _MOST_REPEATED:
        return [
            f"{repeats.exact:.0%} of the rows repeat another row's inputs, so the intervals are "
            "too narrow for a new sample. Fit with groups that keep repeats together."
        ]
    return []


def _shortfalls(what: str, row: pd.Series, method: Method) -> list[str]:
    remedy = "" if method == "student" else ' Try the "student" calibration.'
    return [
        f"The {nominal:.0%} {what} held only {row[column]:.0%} of the out-of-bag rows.{remedy}"
        for column, nominal in LEVELS.items()
        if row[column] < nominal - _TOLERATED_SHORTFALL
        and stats.binom.cdf(round(row[column] * row["rows"]), row["rows"], nominal) < _SIGNIFICANCE
    ]
