"""From a table of inputs to the numeric columns that the trees split on."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from jaxpi.base.foreign import from_records
from jaxpi.base.warning import warn
from jaxpi.base.wording import nearest_hint
from jaxpi.exceptions import TableWarning
from jaxpi.tables import cells, dates
from jaxpi.tables.column import Column, Unseen
from jaxpi.tables.descriptors import (
    Composition,
    Descriptors,
    Lookup,
    read_descriptors,
    warn_of_doubtful,
)
from jaxpi.tables.formulas import looks_like_formulas
from jaxpi.tables.identifiers import is_identifier
from jaxpi.tables.intake import Table
from jaxpi.tables.numerals import split_quantity
from jaxpi.tables.spellings import respellings

_MOST_CATEGORIES = 2_000
_MOST_CATEGORIES_IN_ALL = 20_000

_Described = Mapping[Hashable, Lookup | Composition]

_Data = TypeVar("_Data")


@dataclass(frozen=True)
class Encoding:
    """The inputs seen in training. If they are `named`, a later table is matched by name."""

    columns: tuple[Column, ...]
    named: bool

    @cached_property
    def used(self) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if not column.ignored)

    @cached_property
    def width(self) -> int:
        return sum(column.width for column in self.columns)

    @cached_property
    def source_column(self) -> np.ndarray:
        """The input behind each encoded column."""
        return np.repeat(np.arange(len(self.columns)), [column.width for column in self.columns])

    @cached_property
    def is_indicator(self) -> np.ndarray:
        """Of each encoded column."""
        return np.array([column.is_indicated for column in self.columns])[self.source_column]

    @cached_property
    def quantity(self) -> np.ndarray:
        """A number for each encoded column, from 0. The indicators of one input share theirs."""
        same = self.is_indicator[1:] & (np.diff(self.source_column) == 0)
        return np.concatenate([[0], np.cumsum(~same)])

    @cached_property
    def _all_numeric(self) -> bool:
        return all(column.categories is None and not column.ignored for column in self.columns)

    def by_label(self, data: _Data) -> _Data | pd.DataFrame:
        """Rows that have labels of their own, as a frame. Anything else is left as it is."""
        if not isinstance(data, list | tuple):
            return data
        names = [column.name for column in self.columns] if self.named else []
        return cast(_Data | pd.DataFrame, from_records(data, names))

    def is_encoded(self, width: int) -> bool:
        """Whether an array of numbers that is this wide needs no encoding."""
        return width == self.width and (self._all_numeric or width != len(self.columns))

    def encode(self, table: Table, unseen: Unseen) -> np.ndarray:
        """The encoded columns. Categories that training never saw are added to `unseen`."""
        if isinstance(table, np.ndarray):
            if table.dtype.kind in "biuf" and self.is_encoded(table.shape[1]):
                return table
            table = pd.DataFrame(table).infer_objects()
            table = self._by_position(table)
        elif not self.named:
            table = self._by_position(table)
        return self._encode_frame(table, unseen)

    def inputs_of(self, table: pd.DataFrame) -> list[tuple[Column, pd.Series]]:
        """Each input that is used, with its values."""
        # Before pandas 3, renaming a frame's columns copies them.
        header = table if self.named else self._by_position(table.iloc[:0])
        places = _positions(header, [column.name for column in self.used])
        values = [values for _, values in table.items()]
        return [(column, values[place]) for column, place in zip(self.used, places, strict=True)]

    def of_encoded(self) -> "Encoding":
        """For arrays that are encoded already. It still knows which columns are one category."""
        kinds: list[tuple[str, ...] | None] = []
        for c in self.columns:
            kinds += [c.categories] if c.is_indicated and c.width > 1 else [None] * c.width
        return Encoding(tuple(Column(n, kind) for n, kind in enumerate(kinds)), named=False)

    def without_indicators(self) -> "Encoding":
        kept = (Column(c.name, ignored=True) if c.is_indicated else c for c in self.columns)
        return Encoding(tuple(kept), self.named)

    def require_inputs(self, table: pd.DataFrame) -> None:
        if self.named:
            _positions(table, [column.name for column in self.used])

    def with_descriptors(self, descriptors: Descriptors) -> "Encoding":
        """For a space, whose categories are all the values that there will be."""
        described = _described(descriptors, [column.name for column in self.columns])

        def changed(column: Column) -> Column:
            if column.name not in described:
                return column
            if column.categories is None:
                raise ValueError(f"{column.name!r} has descriptors, so it must be a Categorical.")
            return _describe(pd.Series(column.categories, name=column.name), described)

        return Encoding(tuple(map(changed, self.columns)), self.named)

    def unknown_categories(self, table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """For each input that has any, which rows hold a category that this encoding lacks."""
        found = {}
        for column in (column for column in self.columns if column.is_indicated):
            codes, texts = cells.labels(table[column.name])
            found[column.name] = ~np.isin(texts, ["", *(column.categories or ())])[codes]
        return {name: rows for name, rows in found.items() if rows.any()}

    def including(self, table: pd.DataFrame) -> "Encoding":
        """This encoding, with any further categories that the table has."""

        unknown = self.unknown_categories(table)

        def widened(column: Column) -> Column:
            if isinstance(column.descriptors, Composition):
                more = column.descriptors.including(table[column.name])
                return dataclasses.replace(column, descriptors=more)
            if column.categories is None or column.name not in unknown:
                return column
            new = sorted(set(cells.labels(table[column.name][unknown[column.name]])[1]))
            return dataclasses.replace(column, categories=(*column.categories, *new))

        return Encoding(tuple(map(widened, self.columns)), self.named)

    def _by_position(self, table: pd.DataFrame) -> pd.DataFrame:
        if table.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {table.shape[1]} features, but ForestRegressor is expecting "
                f"{len(self.columns)} features as input."
            )
        return table.set_axis([column.name for column in self.columns], axis=1)

    def _encode_frame(self, table: pd.DataFrame, unseen: Unseen) -> np.ndarray:
        used = self.used
        position = _positions(table, [column.name for column in used])
        encoded = np.empty((self.width, len(table)))
        start = np.cumsum([0] + [column.width for column in used])
        dtypes = table.dtypes.to_numpy()[position]
        plain = np.array(
            [c.categories is None and d.kind in "biuf" for c, d in zip(used, dtypes, strict=True)]
        )
        # One call for all the plain columns: pandas is slow to hand them out one by one.
        block = (
            table
            if plain.all() and _in_order(position, table)
            else table.take(position[plain], axis=1)
        )
        numbers = block.to_numpy(np.float64, na_value=np.nan)
        if plain.all():
            return numbers
        encoded[start[:-1][plain]] = numbers.T
        for index in np.flatnonzero(~plain):
            values = table.iloc[:, position[index]]
            encoded[start[index] : start[index + 1]] = used[index].encode(values, unseen)
        return encoded.T

    def reject_infinite(self, encoded: np.ndarray, table: Table, first_row: int = 0) -> None:
        infinite = np.isinf(encoded)
        if infinite.any():
            row, column = np.argwhere(infinite)[0]
            name = self.columns[self.source_column[column]].name
            label = table.index[row] if isinstance(table, pd.DataFrame) else first_row + row
            raise ValueError(
                f"Column {name!r} is infinite in row {cells.plain(label)!r}. Use a finite number, "
                "or NaN for a missing value."
            )


def learn_encoding(table: Table, descriptors: Descriptors = None) -> Encoding:
    """Decide what each column is. Identifiers and free text are left out, with a warning."""
    if table.shape[1] == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required."
        )
    hint = ""
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf" and not descriptors:
        encoding = numeric_encoding(range(table.shape[1]), named=False)
    else:
        frame = pd.DataFrame(table)
        _positions(frame, list(frame.columns))
        described = _described(descriptors, list(frame.columns))
        columns = tuple(
            Column(cells.plain(name), ignored=True)
            if name not in described and is_identifier(values)
            else _describe(values, described)
            for name, values in frame.items()
        )
        encoding = Encoding(columns, named=isinstance(table, pd.DataFrame))
        for column, (_, values) in zip(columns, frame.items(), strict=True):
            if column.is_indicated and not isinstance(values.dtype, pd.CategoricalDtype):
                _question_categories(column)
            if column.ignored and looks_like_formulas(values):
                hint = f" For chemical formulas, use descriptors={{{column.name!r}: 'formula'}}."
    ignored = [column.name for column in encoding.columns if column.ignored]
    if not encoding.width:
        raise ValueError(
            f"There is nothing to train on: {ignored} look like identifiers or free text. "
            f"Give a column the pandas 'category' type to train on it.{hint}"
        )
    _require_few_categories(encoding)
    if ignored:
        warn(
            f"Not training on {ignored}: they look like identifiers, dates or free text. "
            f"Give a column the pandas 'category' type to train on it.{hint}",
            TableWarning,
        )
    return encoding


def describe_inputs(
    table: pd.DataFrame, units: Mapping[str, str], descriptors: Descriptors
) -> Encoding:
    """An encoding of every column, for a caller that has already chosen the inputs."""
    described = _described(descriptors, list(table.columns))
    columns = (
        dataclasses.replace(_describe(values, described), unit=units.get(str(name)))
        for name, values in table.items()
    )
    encoding = Encoding(tuple(columns), named=True)
    _require_few_categories(encoding)
    return encoding


def numeric_encoding(names: Iterable[Hashable], named: bool) -> Encoding:
    return Encoding(tuple(Column(cells.plain(name)) for name in names), named)


def _described(descriptors: Descriptors, inputs: list[Hashable]) -> _Described:
    described = read_descriptors(descriptors)
    for name in described:
        if name not in inputs:
            hint = nearest_hint(name, inputs)
            raise ValueError(f"descriptors names {name!r}, which is not an input. {hint}")
    return described


def _describe(values: pd.Series, described: _Described) -> Column:
    name = cells.plain(values.name)
    own = described.get(name)
    if isinstance(own, Composition):
        return Column(name, (), descriptors=own.including(values))
    if own is not None:
        warn_of_doubtful(own, values)
        return Column(name, own.choices, descriptors=own)
    if cells.is_numeric(values):
        return Column(name, unit=dates.PLAIN if values.dtype.kind == "M" else None)
    categories = tuple(sorted(set(cells.labels(values)[1])))
    if len(categories) > _MOST_CATEGORIES:
        raise ValueError(
            f"Column {name!r} has {len(categories):,} categories; the limit is "
            f"{_MOST_CATEGORIES:,}. Leave it out, or describe its values with numbers."
        )
    return Column(name, categories)


def _require_few_categories(encoding: Encoding) -> None:
    categories = int(encoding.is_indicator.sum())
    if categories > _MOST_CATEGORIES_IN_ALL:
        raise ValueError(
            f"The inputs have {categories:,} categories in all; the limit is "
            f"{_MOST_CATEGORIES_IN_ALL:,}."
        )


def _question_categories(column: Column) -> None:
    """Warn of categories that were probably not meant to be as many, or to be categories."""
    texts = [text for text in column.categories or () if text]
    remedy = "jaxpi.read_table would {}; the pandas 'category' type says that they are meant."
    if len(texts) > 1 and all(map(split_quantity, texts)):
        warn(
            f"Column {column.name!r} has values such as {texts[0]!r}, which are taken as "
            f"categories, in no order. {remedy.format('read them as numbers')}",
            TableWarning,
        )
    elif changes := respellings(texts)[0]:
        first, second = next(iter(changes.items()))
        warn(
            f"Column {column.name!r} has both {first!r} and {second!r}, which are taken as two "
            f"categories. {remedy.format('make them one')}",
            TableWarning,
        )


def _positions(table: pd.DataFrame, names: list[Hashable]) -> np.ndarray:
    available = table.columns.tolist()
    position = {name: index for index, name in enumerate(available)}
    missing = [name for name in names if name not in position]
    if missing:
        hint = nearest_hint(missing[0], available, taken=set(names))
        more = f" and {len(missing) - 10} more" if len(missing) > 10 else ""
        raise ValueError(f"The table is missing the input columns {missing[:10]}{more}. {hint}")
    if len(position) < len(available):
        repeated = [name for name in names if available.count(name) > 1]
        if repeated:
            raise ValueError(f"The table has more than one column called {repeated[0]!r}.")
    return np.array([position[name] for name in names])


def _in_order(position: np.ndarray, table: pd.DataFrame) -> bool:
    return np.array_equal(position, np.arange(table.shape[1]))
