"""Stream candidates from a file, with the names, types and units that a model needs."""

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxpi.base.wording import nearest_hint
from jaxpi.cli.messages import listed
from jaxpi.runtime.predictor import Predictor
from jaxpi.tables import cells
from jaxpi.tables.column import Column
from jaxpi.tables.files.options import BLANK
from jaxpi.tables.files.table_file import TableFile, naming
from jaxpi.tables.fill_values import fill_values
from jaxpi.tables.spellings import match_column

_ROWS_TO_JUDGE_BY = 1000


class Candidates:
    """All the rows of a file, or the given `rows` of it. `sample` is the first of them."""

    def __init__(self, file: TableFile, rows: pd.DataFrame | None = None) -> None:
        self.file, self._rows = file, rows
        sample = next(self._chunks(), None)
        if sample is None:
            raise ValueError(f"{file.name} has a header but no candidates.")
        self.sample = sample
        if rows is None and len(sample) < _ROWS_TO_JUDGE_BY:
            file.reject_summaries(sample)

    def own_name(self, name: str, others: Collection[str] = ()) -> str | None:
        """What the candidates call a column, if they have it. `others` are different columns."""
        return match_column(name, list(self.sample.columns), others)

    def share_filled(self, name: str) -> float:
        """The share of the sample that has a number, or any result, in a column."""
        own = self.own_name(name)
        return 0.0 if own is None else 1 - self.file.cells.awaits_result(self.sample[own]).mean()

    def share_blank(self, column: pd.Series, as_labels: bool) -> float:
        # Among labels, "none" is a choice like any other.
        return (column.isna() if as_labels else self.file.cells.awaits_result(column)).mean()

    def ids(self, inputs: Collection[object]) -> list[str]:
        first = self.sample[:_ROWS_TO_JUDGE_BY].dropna(axis=1, how="all")
        return [
            name for name in first if name not in inputs and self.file.cells.holds_ids(first[name])
        ]

    def carried(self, predictor: Predictor) -> list[str]:
        inputs = self._own_names(input_columns(predictor))
        return [name for name in self.sample.columns if name not in inputs]

    def require_inputs(self, predictor: Predictor) -> None:
        """Refuse an input that no candidate has: every prediction would rest on a guess at it."""
        columns = input_columns(predictor)
        blank = {
            name: column.categories is not None
            for name, column in zip(self._own_names(columns), columns, strict=True)
            if "" not in (column.categories or ())
        }
        for rows in itertools.chain([self.sample[:_ROWS_TO_JUDGE_BY]], self._chunks()):
            blank = {n: kind for n, kind in blank.items() if self.share_blank(rows[n], kind) == 1}
            if not blank:
                return
        raise ValueError(
            f"{self.file.name}: The model needs {listed(map(repr, blank))} as an input, but it is "
            "blank in every candidate. Fill it in. If it is a result, fit the model with it among "
            "the --outputs or the --ids."
        )

    def stream(self, predictor: Predictor, numbers: Sequence[str] = ()) -> Iterator[pd.DataFrame]:
        """Chunks whose inputs are as the model's, and whose `numbers` are parsed too."""
        columns, file = input_columns(predictor), self.file
        inputs = dict(zip(self._own_names(columns), columns, strict=True))
        renamed = {own: column.name for own, column in inputs.items() if own != column.name}
        numeric = [own for own, column in inputs.items() if column.categories is None]
        labels = {own: column.categories for own, column in inputs.items() if column.categories}
        with naming(file.name, file.options):
            for own, name in renamed.items():
                file.notes.add(f"Column {own!r} is read as {name!r}.")
            for own, column in inputs.items():
                if column.unit:
                    unit = file.cells.units.get(own, column.unit)
                    file.cells.units[own] = column.unit
                    file.cells.set_unit(own, unit, f"this file has it in {unit}")
            for chunk in self._chunks(list(dict.fromkeys([*numeric, *numbers])), labels):
                for own, known in labels.items():
                    chunk[own] = file.cells.labels(chunk[own], known)
                note_blank_inputs(file, chunk, list(inputs))
                _note_fill_values(file, chunk, numeric)
                yield chunk.rename(columns=renamed) if renamed else chunk

    def _own_names(self, columns: list[Column]) -> list[str]:
        names = [str(column.name) for column in columns]
        found = [self.own_name(name, names) for name in names]
        for name in (name for name, own in zip(names, found, strict=True) if own is None):
            hint = nearest_hint(name, list(self.sample.columns), taken=found)
            raise ValueError(f"{self.file.name} has no column {name!r}. {hint}")
        own_names = [name for name in found if name is not None]
        self.file.require_values(own_names)
        return own_names

    def _chunks(
        self, numeric: Collection[str] = (), labels: Collection[str] = ()
    ) -> Iterator[pd.DataFrame]:
        if self._rows is None:
            return (chunk for chunk in self.file.chunks(numeric, labels) if len(chunk))
        return iter([self.file.with_numbers(self._rows, numeric)])


def input_columns(predictor: Predictor) -> list[Column]:
    encoding = predictor.encoding
    if not encoding.named:
        raise ValueError("This model was fitted on an array. Fit it on a table with column names.")
    return list(encoding.used)


def note_blank_inputs(file: TableFile, table: pd.DataFrame, inputs: list[str]) -> None:
    blank = dict(zip(table.columns.tolist(), table.isna().to_numpy().T, strict=True))
    for name in (name for name in inputs if blank[name].any()):
        rows = table.index[blank[name]].tolist()
        advice = "If it means none, write 0." if table[name].dtype.kind == "f" else ""
        file.notes.add_rows(f"Column {name!r}: the model takes a blank as unknown", rows, advice)


def _note_fill_values(file: TableFile, table: pd.DataFrame, numeric: list[str]) -> None:
    numbers = table[numeric].select_dtypes("number")
    values = numbers.to_numpy(float)
    filled = fill_values(values)
    for column in np.flatnonzero(filled.any(axis=0)):
        for value in np.unique(values[filled[:, column], column]):
            name, text = numbers.columns[column], cells.label(value)
            blank = file.options.read_as_option({f"{name}:{text}": BLANK})
            file.notes.add_rows(
                f"Column {name!r}: {text} is read as a number",
                table.index[values[:, column] == value].tolist(),
                f"If it stands for unknown, use {blank}.",
            )
