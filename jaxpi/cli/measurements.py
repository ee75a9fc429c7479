"""From a table of measurements to a model, accounting for every row."""

import dataclasses
import functools
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from jaxpi.base.wording import counted, name_rows
from jaxpi.cli.assumptions import chosen_settings, say_assumptions
from jaxpi.cli.candidates import Candidates, note_blank_inputs
from jaxpi.cli.described import Described, described_inputs
from jaxpi.cli.messages import listed, say
from jaxpi.cli.options import Training
from jaxpi.cli.roles import Roles, assign_roles, find_columns
from jaxpi.cli.sources import say_notes
from jaxpi.model.settings import Settings
from jaxpi.model.state import Fitted
from jaxpi.model.training import train
from jaxpi.search.aim import Aim
from jaxpi.search.known_objectives import known_objectives
from jaxpi.tables import cells
from jaxpi.tables.encoding import Encoding, describe_inputs
from jaxpi.tables.files.table_file import TableFile, naming


@dataclass(frozen=True)
class Measurements:
    """The rows that have a result, and the inputs of those that have none."""

    file: TableFile
    roles: Roles
    rows: pd.DataFrame
    without_result: pd.DataFrame
    described: Described

    @functools.cached_property
    def X(self) -> pd.DataFrame:
        return self.rows[self.roles.inputs].astype(dict.fromkeys(self.roles.labels, "category"))

    @property
    def y(self) -> pd.DataFrame:
        return self.rows[self.roles.outputs]

    @functools.cached_property
    def encoding(self) -> Encoding:
        with naming(self.file.name, self.file.options):
            return describe_inputs(self.X, self.file.cells.units, self.described)

    def known(self, aim: Aim) -> tuple[Hashable, ...]:
        return known_objectives(aim, self.X, self.y, self.encoding)

    def fit(self, options: Training, aim: Aim | None = None) -> tuple[Settings, Fitted]:
        """A model of the outputs, less any objective that is known beforehand."""
        y = self.y.drop(columns=list(self.known(aim))) if aim else self.y
        settings = chosen_settings(options, self.file, self.roles.outputs).only(y.columns)
        settings = dataclasses.replace(settings, descriptors=self.described or None)
        settings = settings if aim is None else aim.freeing_bounds(settings, y)
        groups = self.rows[self.roles.groups] if self.roles.groups else None
        encoding = self.encoding
        with naming(self.file.name, self.file.options):
            fitted = train(settings, self.X, y, None, groups, encoding)
        say_assumptions(fitted)
        return settings, fitted


def read_measurements(
    file: TableFile,
    table: pd.DataFrame,
    options: Training,
    targets: Sequence[str] = (),
    candidates: Candidates | None = None,
    given: Collection[str] = (),
) -> Measurements:
    """The outputs are the `targets` and those that the options name. Any `given` are inputs too."""
    outputs = find_columns(file, [*targets, *options.outputs])
    if not outputs:
        raise ValueError(
            f"Name the outputs with --outputs. {file.name} has: {listed(file.columns)}."
        )
    file.require_values(outputs)
    described = described_inputs(file, options)
    results = [name for name in outputs if name not in given]
    roles = assign_roles(file, table, results, options, candidates, described)
    roles = dataclasses.replace(roles, outputs=outputs)
    numeric = [name for name in roles.inputs if name not in roles.labels]
    with naming(file.name, file.options):
        typed = file.with_numbers(table, list(dict.fromkeys(outputs + numeric)))
        for name in dict.fromkeys(roles.labels + roles.groups):
            own = described.get(name)
            # In a formula, case is never a matter of spelling.
            if name not in numeric and not isinstance(own, str):
                known = () if own is None else list(map(cells.label, own.index))
                typed[name] = file.cells.labels(typed[name], known)
    roles.announce(file.columns)
    has_result = typed[results].notna().any(axis=1)
    measurements = Measurements(
        file, roles, typed[has_result], typed.loc[~has_result, roles.inputs], described
    )
    note_blank_inputs(file, measurements.X, list(measurements.X))
    say_notes(file)
    _account_for_rows(measurements)
    return measurements


def _account_for_rows(measurements: Measurements) -> None:
    used, unused = len(measurements.rows), measurements.without_result.index.tolist()
    summary = f"Rows: {used:,} of {used + len(unused):,} used."
    say(f"{summary} There is no result in {name_rows(unused)}." if unused else summary)
    if not used:
        raise ValueError(f"No row of {measurements.file.name} has a result yet.")
    for name, column in measurements.y.items():
        if column.isna().any():
            blank = name_rows(column.index[column.isna()].tolist())
            say(f"{name} has {counted(column.count(), 'value')}; it is blank in {blank}.")
