"""From a table of measurements to inputs, outputs and a model, saying what each column became."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxpi.cli.main import say
from jaxpi.cli.table import TableFile, find_column, naming
from jaxpi.model import cells
from jaxpi.model.estimator import ForestRegressor
from jaxpi.uncertainty.outputs import nearest_hint

_MOST_NAMES_LISTED = 12
_SUMMARY = re.compile(r"\s*((grand )?total|sum|mean|average)s?:?\s*", re.I)


@dataclass(frozen=True)
class Measurements:
    X: pd.DataFrame
    y: pd.DataFrame
    groups: pd.DataFrame | None
    source: str

    def fit(self, model: ForestRegressor, options: argparse.Namespace) -> ForestRegressor:
        model.set_params(random_state=options.seed)
        if options.calibration:
            model.set_params(calibration=options.calibration)
        with naming(self.source):
            return model.fit(self.X, self.y, groups=self.groups)


def read_measurements(
    file: TableFile,
    options: argparse.Namespace,
    targets: Sequence[str] = (),
    candidates: pd.DataFrame | None = None,
) -> Measurements:
    """With a sample of `candidates`, the default inputs are the columns that both tables fill."""

    def find(names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(find_column(name, file.columns, file.name) for name in names))

    outputs, inputs, ids = (
        find([*targets, *options.outputs]),
        find(options.inputs),
        find(options.ids),
    )
    labels, groups = find(options.categorical), find(options.groups)
    if not outputs:
        raise ValueError(
            f"Name the outputs with --outputs. {file.name} has: {listed(file.columns)}."
        )
    for name in inputs:
        if name in outputs + ids:
            raise ValueError(f"{name!r} cannot be both an input and an output or id.")
    table = file.whole()
    _reject_summary_rows(table, file.name)
    others = [name for name in file.columns if name not in outputs + inputs + ids]
    ids += [name for name in others if name not in labels and cells.is_identifier(table[name])]
    if not options.inputs:
        # A group's label says nothing about a group that has not been seen.
        inputs = [name for name in others if name not in ids and table[name].notna().any()]
        inputs = [name for name in inputs if name not in groups or cells.is_numeric(table[name])]
        inputs = inputs if candidates is None else _shared(inputs, file.columns, candidates)
    if not inputs:
        raise ValueError(f"No column of {file.name} is left as an input. Name some with --inputs.")

    labels = [name for name in inputs if name in labels or not cells.is_numeric(table[name])]
    with naming(file.name):
        typed = file.with_numbers(table, [name for name in inputs + outputs if name not in labels])
    say(f"Inputs ({len(inputs)}): {listed(inputs)}")
    say(f"Outputs ({len(outputs)}): {listed(outputs)}")
    say(f"Ids: {listed(ids)}")
    unused = [name for name in file.columns if name not in inputs + outputs + ids + groups]
    for title, names in {
        "Categorical inputs": labels,
        "Groups": groups,
        "Not used": unused,
    }.items():
        if names:
            say(f"{title}: {listed(names)}")
    X = typed[inputs].astype(dict.fromkeys(labels, "category"))
    return Measurements(X, typed[outputs], table[groups] if groups else None, file.name)


def listed(names: Sequence[Any]) -> str:
    more = len(names) - _MOST_NAMES_LISTED
    shown = ", ".join(map(str, names[:_MOST_NAMES_LISTED]))
    return f"{shown} and {more} more" if more > 0 else shown or "none"


def _reject_summary_rows(table: pd.DataFrame, source: str) -> None:
    """A spreadsheet's closing row of totals would pass for one extreme measurement."""
    for row, first in table.iloc[-3:, 0].items():
        if _SUMMARY.fullmatch(str(first)) and (table.iloc[:, 0] == first).sum() == 1:
            raise ValueError(f"{source}: Row {row} is a summary ({first!r}). Delete it.")


def _shared(inputs: list[str], measured: list[str], candidates: pd.DataFrame) -> list[str]:
    new = [name for name in candidates.columns if name not in measured]
    absent = [name for name in inputs if name not in candidates or candidates[name].isna().all()]
    for name in absent:
        if new and name not in candidates and (hint := nearest_hint(name, new)).startswith("Did"):
            raise ValueError(
                f"The candidates have no column {name!r}. {hint} "
                "Rename it, or name the inputs with --inputs."
            )
    if absent:
        say(
            f"jaxpi: warning: the candidates lack {listed(absent)}, so these are not inputs. "
            "Add them to the candidates, or model them with --outputs."
        )
    return [name for name in inputs if name not in absent]
