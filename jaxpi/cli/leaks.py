"""Spot an input that is really another result, which no candidate could have."""

import re

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor

from jaxpi.cli.measurements import Measurements

_CLOSE = 0.8
_EXPLAINED = 0.25
_FEWEST_ROWS, _MOST_ROWS = 10, 1000
_MOST_REFITS = 5


def suspected_results(measurements: Measurements) -> list[str]:
    """A sentence for each such input.

    A setting can follow an output closely too. But the other settings do not explain it, it does
    not stand among the results in the table, and it is not blank just where a result is.
    """
    X, y, file = measurements.X[:_MOST_ROWS], measurements.y[:_MOST_ROWS], measurements.file
    numeric = X.select_dtypes("number")
    closeness = pd.DataFrame({name: _closeness(numeric, y[name]) for name in y}).fillna(0)
    first_output = min(map(file.columns.index, measurements.roles.outputs))
    outputs_lead = first_output < min(map(file.columns.index, measurements.roles.inputs))
    sentences: dict[str, str] = {}
    after = {n for n in numeric if not outputs_lead and file.columns.index(n) > first_output}
    closest = closeness.max(axis=1).sort_values(ascending=False).index
    # A result would explain the setting that drives it, so the likeliest are set aside first.
    for name in sorted(closest, key=lambda name: name not in after):
        output = closeness.loc[name].idxmax()
        close = closeness.loc[name, output] > _CLOSE
        follows = (
            f"it follows {output!r} closely (rank correlation {closeness.loc[name].max():.2f})"
        )
        namesakes = [other for other in y if _has_words(name, other)]
        unmeasured = measurements.without_result[name]
        if close and name in after:
            reason = f"{follows}, and stands after it"
        elif (
            close
            and name in closest[:_MOST_REFITS]
            and _is_explained(X.drop(columns=[*sentences]), name)
        ):
            reason = f"{follows}, and the other inputs predict it"
        elif namesakes:
            reason = f"its name holds that of {namesakes[0]!r}"
        elif len(unmeasured) > 1 and unmeasured.isna().all() and X[name].notna().all():
            reason = "it is blank in just the rows that have no result"
        else:
            continue
        sentences[name] = (
            f"The input {name!r} looks like another result: {reason}. If a candidate cannot have "
            "it before the experiment, add it to --outputs, or leave it out with "
            f"{file.options.option('ids', name)}."
        )
    return list(sentences.values())


def _closeness(inputs: pd.DataFrame, output: pd.Series) -> pd.Series:
    known = inputs[output.notna()]
    varied = known.loc[:, (known.nunique() > 5) & (known.count() >= _FEWEST_ROWS)]
    with np.errstate(invalid="ignore", divide="ignore"):
        return varied.rank().corrwith(output.rank()).abs().reindex(inputs.columns)


def _is_explained(X: pd.DataFrame, name: str) -> bool:
    rows = X[X[name].notna()]
    others = rows.drop(columns=name).select_dtypes(exclude="datetime").dropna(axis=1, how="all")
    if others.empty:
        return False
    ranks = pd.get_dummies(others, dtype=float).rank().fillna(0).to_numpy()
    forest = ExtraTreesRegressor(64, bootstrap=True, oob_score=True, random_state=0)
    return bool(forest.fit(ranks, rows[name].rank()).oob_score_ > _EXPLAINED)


def _has_words(name: str, other: str) -> bool:
    words, wanted = (re.findall(r"[^\W_]+", text.casefold()) for text in (name, other))
    return len(other) > 2 and bool(wanted) and set(wanted) < set(words)
