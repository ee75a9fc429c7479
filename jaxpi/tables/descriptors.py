"""Numbers that stand for the values of a text column: from its formulas, or from a user's table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas
from jaxpi.base.warning import warn
from jaxpi.base.wording import nearest_hint
from jaxpi.exceptions import TableWarning
from jaxpi.tables import cells, formulas
from jaxpi.tables.fill_values import LEAVE_BLANK, describe_fills

Descriptors: TypeAlias = Mapping[Any, Literal["formula"] | pd.DataFrame | Mapping] | None
"""`{input: "formula" or a table}`."""


@dataclass(frozen=True)
class Lookup:
    """A row of `values` for each choice. A blank is None, which unlike NaN equals itself."""

    choices: tuple[str, ...]
    names: tuple[str, ...]
    values: tuple[tuple[float | None, ...], ...]

    @property
    def width(self) -> int:
        return len(self.names)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, list(self.choices), list(self.names), float)

    def encode(self, column: pd.Series, unseen: set[str]) -> np.ndarray:
        codes, texts = cells.labels(column)
        rows = pd.Index([*self.choices, ""]).get_indexer(pd.Index(texts, dtype=object))
        if (rows < 0).any():
            code = int(np.argmax(rows < 0))
            raise ValueError(
                f"{_cell(column, codes, texts, code)}, which its table of descriptors lacks. "
                + nearest_hint(texts[code], self.choices)
            )
        return np.array([*self.values, [None] * self.width], float)[rows[codes]]


@dataclass(frozen=True)
class Composition:
    """The fraction of each of the `elements`, and then `formulas.summaries`."""

    elements: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.elements) + formulas.SUMMARIES

    def including(self, column: pd.Series) -> "Composition":
        found = {symbol for fractions in _parsed(column)[1] for symbol in fractions}
        return Composition((*self.elements, *sorted(found - set(self.elements))))

    def encode(self, column: pd.Series, unseen: set[str]) -> np.ndarray:
        """Any other elements are added to `unseen`."""
        codes, parsed = _parsed(column)
        values = np.full((len(parsed), self.width), np.nan)
        for row, fractions in zip(values, parsed, strict=True):
            if fractions:
                own = [fractions.get(symbol, 0) for symbol in self.elements]
                row[:] = [*own, *formulas.summaries(fractions)]
                unseen.update(fractions.keys() - set(self.elements))
        return values[codes]


def read_descriptors(descriptors: Descriptors) -> dict[Hashable, Lookup | Composition]:
    if not isinstance(descriptors, Mapping | None):
        raise ValueError(
            f'descriptors must be {{input: "formula" or a table}}; got {descriptors!r}.'
        )
    return {name: _read(name, given) for name, given in (descriptors or {}).items()}


def warn_of_doubtful(lookup: Lookup, column: pd.Series) -> None:
    """Warn of fill values, and of choices in the `column` that the descriptors do not separate."""
    table, what = lookup.table(), f"the descriptors of {column.name!r}"
    for heading, values in table.items():
        if found := describe_fills(f"{heading!r} of {what}", table.index, values.to_numpy()):
            warn(f"{found} It is taken as given. {LEAVE_BLANK}", TableWarning)
    used = set(cells.labels(column)[1])
    first_with: dict[tuple[float | None, ...], str] = {}
    for choice, row in zip(lookup.choices, lookup.values, strict=True):
        if choice in used and first_with.setdefault(row, choice) != choice:
            warn(
                f"In {what}, {first_with[row]!r} and {choice!r} have the same numbers, so the "
                "model cannot tell them apart. Add a descriptor in which they differ.",
                TableWarning,
            )
            return


def _read(name: Hashable, given: object) -> Lookup | Composition:
    if isinstance(given, str) and given == "formula":
        return Composition()
    table, what = as_pandas(given), f"The descriptors of {name!r}"
    if isinstance(table, Mapping):
        table = pd.DataFrame.from_dict(dict(table), orient="index")
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f'{what} must be "formula", or a table with a row for each choice.')
    if name in table.columns and isinstance(name, str):
        table = table.set_index(name)
    elif table.index.dtype.kind == "i" and table.size and not cells.is_numeric(table.iloc[:, 0]):
        table = table.set_index(table.columns[0])
    elif not isinstance(given, Mapping) and _may_be_numbered_twice(table):
        raise ValueError(
            f"{what} have plain row numbers, and {table.columns[0]!r} could number the choices "
            f"too. Call the column that holds them, or the index, {name!r}."
        )
    if table.empty:
        raise ValueError(f"{what} need a row for each choice, and a column of numbers.")
    choices = pd.Index([cells.label(choice) for choice in table.index])
    if choices.has_duplicates or table.index.hasnans or "" in choices:
        repeats = choices[choices.duplicated()]
        fault = f"more than one row for {repeats[0]!r}" if len(repeats) else "a row with no name"
        raise ValueError(f"{what} have {fault}.")
    columns = []
    for heading, column in table.items():
        if not cells.is_numeric(column) or np.isinf(values := cells.numbers(column)).any():
            raise ValueError(f"{what} must be finite numbers, but {heading!r} is not.")
        columns.append([None if np.isnan(value) else value for value in values.tolist()])
    return Lookup(tuple(choices), tuple(map(str, table.columns)), tuple(zip(*columns, strict=True)))


def _may_be_numbered_twice(table: pd.DataFrame) -> bool:
    """Going by the rows' numbers from 0 would then give each choice its neighbour's values."""
    if table.empty or table.index.name is not None or set(table.index) != set(range(len(table))):
        return False
    first = table.iloc[:, 0]
    return first.dtype.kind in "iu" and first.is_unique


def _parsed(column: pd.Series) -> tuple[np.ndarray, list[dict[str, float]]]:
    """Each row's code, and each code's fractions: none for a blank."""
    codes, texts = cells.labels(column)
    parsed = []
    for code, text in enumerate(texts):
        try:
            parsed.append(formulas.element_fractions(text) if text else {})
        except ValueError as error:
            cell = _cell(column, codes, texts, code)
            raise ValueError(f"{cell}, which is not a formula: {error}.") from None
    return codes, parsed


def _cell(column: pd.Series, codes: np.ndarray, texts: list[str], code: int) -> str:
    row = cells.plain(column.index[np.argmax(codes == code)])
    return f"In column {column.name!r}, row {row!r} has {texts[code]!r}"
