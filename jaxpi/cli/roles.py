"""Decide which columns of the measurements are inputs, outputs, ids and groups, and say so."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from jaxpi.base.wording import nearest_name
from jaxpi.cli.candidates import Candidates
from jaxpi.cli.messages import caution, listed, say
from jaxpi.cli.options import Training
from jaxpi.tables import dates
from jaxpi.tables.files.table_file import TableFile
from jaxpi.tables.formulas import looks_like_formulas
from jaxpi.tables.identifiers import counts_rows
from jaxpi.tables.spellings import find_column

_MUCH_BLANKER = 0.6


@dataclass(frozen=True)
class Roles:
    """The columns by what they are for. `labels` are the categorical ones among the inputs."""

    inputs: list[str]
    outputs: list[str]
    ids: list[str]
    labels: list[str]
    groups: list[str]

    def announce(self, columns: Sequence[str]) -> None:
        say(f"Inputs ({len(self.inputs)}): {listed(self.inputs)}")
        say(f"Outputs ({len(self.outputs)}): {listed(self.outputs)}")
        say(f"Ids: {listed(self.ids)}")
        used = {*self.inputs, *self.outputs, *self.ids, *self.groups}
        optional = {
            "Categorical inputs": self.labels,
            "Groups": self.groups,
            "Not used": [name for name in columns if name not in used],
        }
        for title, names in optional.items():
            if names:
                say(f"{title}: {listed(names)}")


def find_columns(file: TableFile, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(find_column(name, file.columns, file.name) for name in names))


def assign_roles(
    file: TableFile,
    table: pd.DataFrame,
    outputs: list[str],
    options: Training,
    candidates: Candidates | None,
    described: Collection[str],
) -> Roles:
    """With `candidates`, the default inputs are the columns that both tables fill."""
    inputs, ids, labels, groups = (
        find_columns(file, names)
        for names in (options.inputs, options.ids, options.categorical, options.groups)
    )
    labels += described
    inputs += [name for name in described if inputs and name not in inputs]
    for name in [*inputs, *described]:
        if name in outputs + ids:
            raise ValueError(f"{name!r} cannot be both an input and an output or id.")
    others = [name for name in file.columns if name not in outputs + inputs + ids]
    file.require_values([*(inputs or others), *groups])
    filled = [name for name in others if table[name].notna().any()]
    numeric = {name for name in inputs + filled if file.cells.holds_numbers(table[name])}
    ids += [name for name in filled if name not in labels and file.cells.holds_ids(table[name])]
    labels += [name for name in inputs + filled if name not in numeric]
    for name in inputs or filled:
        if name not in described and looks_like_formulas(table[name]):
            flag = file.options.option("formula", name)
            say(f"{name!r} looks like chemical formulas. To learn from them, add {flag}.")
    if not inputs:
        general = numeric | set(described)
        inputs = [name for name in filled if name not in ids]
        inputs = [
            name for name in inputs if name in general or not _names_groups(table, name, groups)
        ]
        inputs = inputs if candidates is None else _shared(inputs, labels, file, table, candidates)
        for name in inputs:
            if len(inputs) > 1 and name not in labels and counts_rows(table[name]):
                caution(
                    f"the input {name!r} rises by one in each row. If it only counts the rows, "
                    f"leave it out with {file.options.option('ids', name)}."
                )
    if not inputs:
        raise ValueError(f"No column of {file.name} is left as an input. Name some with --inputs.")
    as_given = [*find_columns(file, options.categorical), *described]
    timed = [name for name in inputs if name not in as_given and _is_timed(file, table[name])]
    labels = [name for name in inputs if name in labels and name not in timed]
    return Roles(inputs, outputs, ids, labels, groups)


def _is_timed(file: TableFile, column: pd.Series) -> bool:
    """Whether an input holds dates that can be put in order. If so, they are read as times."""
    if dates.holds_durations(column):
        caution(
            f"the times in {column.name!r} are categories, in no order. Write them as plain "
            "numbers, such as minutes, for the model to know a longer one from a shorter."
        )
    if not dates.holds_dates(column):
        return False
    order = dates.date_order(column)
    if order is None:
        caution(
            f"the dates in {column.name!r} could have the day or the month first, so they are "
            "categories, in no order. Write them as 2024-03-01 to have them read as times."
        )
    else:
        file.cells.units[str(column.name)] = order
    return order is not None


def _names_groups(table: pd.DataFrame, name: str, groups: list[str]) -> bool:
    """Whether a column labels the groups, and so says nothing about one that has not been seen."""
    return name in groups and table[name].nunique(dropna=False) == len(
        table[groups].drop_duplicates()
    )


def _shared(
    inputs: list[str],
    labels: list[str],
    file: TableFile,
    table: pd.DataFrame,
    candidates: Candidates,
) -> list[str]:
    own = {name: candidates.own_name(name, file.columns) for name in file.columns}
    candidates.file.require_values([own[name] or name for name in inputs])
    new = [name for name in candidates.sample.columns if name not in own.values()]
    for name in inputs:
        if own[name] is None and (near := nearest_name(name, new)) is not None:
            raise ValueError(
                f"The candidates have no column {name!r}. Did you mean {near!r}? "
                "Rename it, or name the inputs with --inputs."
            )

    def is_lacking(name: str) -> bool:
        if own[name] is None:
            return True
        # Another result may already be filled in for a few of the candidates.
        blank = candidates.share_blank(candidates.sample[own[name]], name in labels)
        return blank == 1 or blank > table[name].isna().mean() + _MUCH_BLANKER

    absent = list(filter(is_lacking, inputs))
    if absent:
        caution(
            f"the candidates lack {listed(absent)}, so these are not inputs. "
            "Fill them in for the candidates, or model them with --outputs."
        )
    return [name for name in inputs if name not in absent]
