"""Turn a file's cells into numbers and labels, noting each that is not taken at face value."""

import collections
import contextlib
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from jaxpi.base.wording import name_rows
from jaxpi.tables import cells, dates
from jaxpi.tables.files.notes import Notes
from jaxpi.tables.files.options import BLANK, PENDING, ReadOptions
from jaxpi.tables.identifiers import is_identifier
from jaxpi.tables.numerals import decimal_marks, readings, split_quantity
from jaxpi.tables.spellings import known_values, respellings

FRACTION = "fractions shown as %"

_NOT_YET = frozenset(
    {PENDING, "planned", "queued", "running", "in progress", "not run", "not yet", "to do", "todo"}
    | {"tbd", "tba", "t.b.d."}
)
_NOT_DETECTED = frozenset({"nd", "n.d.", "n.d", "n/d"})
_MAYBE_ZERO = _NOT_DETECTED | cells.DASHES | {"none"}
_BLANKS = cells.MISSING_MARKERS | _NOT_YET | _NOT_DETECTED | {"not measured", "n.m."}
_DITTO = frozenset({'"', "''", "”", "〃", "ditto"})
_NO_VALUE, _AWAITED = _BLANKS | _DITTO, _BLANKS - _NOT_DETECTED
_MOST_TEXTS_ADVISED, _MOST_BANDS, _FEWEST_CODES = 20, 12, 6


class CellReader:
    """Reads the columns of one file, chunk after chunk.

    Attributes:
        units: Each column's unit, from the header or the first cell that has one.
        decimal: The decimal mark, where the user or the file has settled it.
        points_are_safe: Whether 1.234 can be read with a decimal point even so.
    """

    def __init__(self, options: ReadOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self.units: dict[str, str] = {}
        self.decimal = options.decimal
        self.points_are_safe = True

    def holds_numbers(self, column: pd.Series) -> bool:
        """Whether a column is meant as numbers, even if some of its cells are not."""
        if not cells.is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            return cells.is_numeric(column)
        meanings = self._number_meanings(column)

        def bare(cell: str) -> str | None:
            cell = meanings.get(cell.casefold(), cell)
            if cell == BLANK or cell.casefold() in _NO_VALUE:
                return None
            return "0" if split_quantity(cell) else cell

        text = cells.filled_text(column)
        return cells.is_numeric(text.map({cell: bare(cell) for cell in set(text)}).astype(object))

    def holds_ids(self, column: pd.Series) -> bool:
        if dates.holds_dates(column) or dates.holds_day_numbers(column):
            return True
        # Numbers with a unit or a ± error hardly repeat either, but they are not free text.
        return is_identifier(column) and (
            cells.is_numeric(column) or not self.holds_numbers(column)
        )

    def awaits_result(self, column: pd.Series) -> np.ndarray:
        """Which cells are blank or say "pending". One that says "n.d." has been measured."""
        if not cells.is_text(column):
            return column.isna().to_numpy()
        meanings = self._number_meanings(column)
        with contextlib.suppress(ValueError, TypeError):
            if not meanings and not np.isnan(column.to_numpy(object).astype(float)).any():
                return np.zeros(len(column), bool)
        codes, distinct = pd.factorize(column)
        waiting = [
            meanings[text] == PENDING if text in meanings else text in _AWAITED
            for text in (str(cell).strip().casefold() for cell in distinct)
        ]
        return np.array([*waiting, True])[codes]

    def numbers(self, column: pd.Series) -> np.ndarray:
        """The column as float64. A cell that has no one meaning as a number is an error."""
        meanings = self._number_meanings(column)
        if not cells.is_text(column) and not meanings:
            return cells.numbers(column)
        codes, distinct = pd.factorize(self._without_dittos(column))
        texts = [cells.label(cell) if isinstance(cell, str) else None for cell in distinct]
        proven = decimal_marks(texts) if self.decimal is None else {self.decimal}
        decimal = proven.pop() if len(proven) == 1 else None
        meanings = _in_other_spellings(meanings, distinct, decimal) | meanings
        values = np.full(len(distinct) + 1, np.nan)
        remarks: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
        units: dict[str, list[int]] = collections.defaultdict(list)
        unread = []

        def where(code: int) -> str:
            return f"row {column.index[np.argmax(codes == code)]} has {distinct[code]!r}"

        for code, (cell, text) in enumerate(zip(distinct, texts, strict=True)):
            spelt = cells.label(cell)
            key = spelt.casefold()
            if key in meanings:
                values[code] = _number_or_nan(meanings[key])
                remarks[f"{spelt!r} is read as {meanings[key]}", ""].append(code)
            elif key in _BLANKS:
                if key:
                    remarks[f"{spelt!r} is read as missing", self._if_zero(spelt)].append(code)
            elif text is not None and (quantity := split_quantity(text)):
                values[code] = self._choose(quantity.number, decimal, column, codes, code)
                units[quantity.unit].append(code)
                if quantity.has_error:
                    remarks["the ± error after a number is left out", ""].append(code)
            elif (value := _plain_number(cell)) is not None:
                values[code] = value
                units[""].append(code)
            else:
                unread.append(code)

        if unread:
            raise ValueError(
                f"Column {column.name!r} holds numbers, but {where(unread[0])}. "
                + self._advise([cells.label(distinct[code]) for code in unread], column)
            )
        bare = units.pop("", [])
        if len(units) > 1 or ("%" in units and bare and 0 < np.abs(values[bare]).max() <= 1):
            first, second = [*(found[0] for found in units.values()), *bare][:2]
            raise ValueError(
                f"Column {column.name!r} mixes units: {where(first)}, but {where(second)}. "
                "Write them all in one unit. If the values are labels, use "
                f"{self._options.as_labels_option(str(column.name))}."
            )
        for unit, found in units.items():
            self.set_unit(str(column.name), unit, where(found[0]))
            remarks[f"numbers in {unit} are read without the unit", ""] = found
        for (what, advice), found in remarks.items():
            self._note(column, what, column.index[np.isin(codes, found)], advice)
        return values[codes]

    def labels(self, column: pd.Series, known: Collection[str] = ()) -> pd.Series:
        """The column with one spelling for each category: a `known` one, where there is one."""
        if not cells.is_text(column) and not known:
            return column
        codes, texts = cells.labels(column)
        if any(text in _DITTO for text in texts):
            column = self._without_dittos(column)
            codes, texts = cells.labels(column)
        stated = {
            text: "" if meaning == BLANK else meaning
            for text, meaning in self._options.meanings(str(column.name)).items()
            if not _is_number_meaning(meaning) or (column.name, text) in self._options.read_as
        }
        meant = [stated.get(text, text) for text in texts]
        counts: collections.Counter[str] = collections.Counter()
        for text, count in zip(meant, np.bincount(codes, minlength=len(texts)), strict=True):
            counts[text] += count
        changes, apart = respellings(counts, known)
        for first, second in apart:
            merge = self._options.read_as_option({first: second})
            self._notes.add(
                f"Column {column.name!r}: {first!r} and {second!r} are kept apart, since their "
                f"case may matter. If they are the same, use {merge}."
            )
        changes |= known_values(counts, known)
        meant = [changes.get(text, text) for text in meant]
        if meant == texts:
            return column
        for code in (code for code, text in enumerate(texts) if text != meant[code]):
            what = f"{texts[code]!r} is read as {meant[code]!r}"
            self._note(column, what, column.index[codes == code])
        values = np.array([text or None for text in meant], object)[codes]
        return pd.Series(values, column.index, object, column.name)

    def numbers_or_dates(self, column: pd.Series) -> pd.Series | np.ndarray:
        unit = self.units.get(str(column.name))
        return dates.read_dates(column, unit) if unit in dates.ORDERS else self.numbers(column)

    def set_unit(self, name: str, unit: str, evidence: str) -> None:
        """Refuse a unit other than the one that the column has had so far, here or in training."""
        if self.units.setdefault(name, unit) != unit:
            raise ValueError(
                f"Column {name!r} mixes units: it is in {self.units[name]}, but {evidence}. "
                "Write them all in one unit."
            )

    def _number_meanings(self, column: pd.Series) -> dict[str, str]:
        meanings = self._options.meanings(str(column.name)).items()
        return {text.casefold(): value for text, value in meanings if _is_number_meaning(value)}

    def _without_dittos(self, column: pd.Series) -> pd.Series:
        if column.dtype.kind != "O" or not (dittos := column.isin(_DITTO).to_numpy()).any():
            return column
        source = np.maximum.accumulate(np.where(dittos, 0, np.arange(len(column))))
        self._note(column, "a ditto mark is read as the cell above", column.index[dittos])
        return column.iloc[source].set_axis(column.index)

    def _choose(
        self, number: str, decimal: str | None, column: pd.Series, codes: np.ndarray, code: int
    ) -> float:
        meanings = readings(number)
        if len(set(meanings.values())) == 1:
            return meanings.popitem()[1]
        if decimal or (self.points_are_safe and "," not in number):
            return meanings[decimal or "."]
        point, comma = (self._options.option("decimal", mark) for mark in ".,")
        raise ValueError(
            f"Column {column.name!r}, row {column.index[np.argmax(codes == code)]}: {number!r} "
            f"could be {meanings['.']:g} or {meanings[',']:g}. Say which with {point} or {comma}"
        )

    def _if_zero(self, text: str) -> str:
        if text.casefold() not in _MAYBE_ZERO:
            return ""
        meaning = "not detected" if text.casefold() in _NOT_DETECTED else "zero"
        return (
            f"If it means {meaning}, make it zero with {self._options.read_as_option({text: '0'})}."
        )

    def _advise(self, texts: list[str], column: pd.Series) -> str:
        guesses = {text: _likely_meaning(text) for text in texts[:_MOST_TEXTS_ADVISED]}
        advice = (
            f"Correct it, or say what such cells stand for (a number, or {BLANK}): "
            f"{self._options.read_as_option(guesses)}"
        )
        # Bands such as <25, 25-29 and >30, or codes such as 4BW, would all be lost by that advice.
        bands = column.nunique() <= min(_MOST_BANDS, len(column) // 3)
        if bands or len(texts) >= _FEWEST_CODES:
            as_labels = self._options.as_labels_option(str(column.name))
            advice = f"If the values are labels, use {as_labels}. {advice}"
        if len(texts) > _MOST_TEXTS_ADVISED:
            more = column.index[column.isin(texts[_MOST_TEXTS_ADVISED:])]
            advice = f"There are more such cells, in {name_rows(more)}. {advice}"
        return advice

    def _note(self, column: pd.Series, what: str, rows: pd.Index, advice: str = "") -> None:
        labels: list[Hashable] = rows.tolist()
        self._notes.add_rows(f"Column {column.name!r}: {what}", labels, advice)


def _is_number_meaning(meaning: str) -> bool:
    return meaning in (BLANK, PENDING) or bool(readings(meaning))


def _in_other_spellings(
    meanings: dict[str, str], distinct: Iterable[object], decimal: str | None
) -> dict[str, str]:
    """What is said of -999 holds for the cells that say -999.0 too."""
    by_value = {
        _number_or_nan(text): meaning for text, meaning in meanings.items() if readings(text)
    }
    texts = (cells.label(cell).casefold() for cell in distinct) if by_value else ()
    values = ((text, _number_or_nan(text, decimal)) for text in texts)
    return {text: by_value[value] for text, value in values if value in by_value}


def _number_or_nan(text: str, decimal: str | None = None) -> float:
    found = readings(text)
    return found.get(decimal or ".", next(iter(found.values()), np.nan))


def _plain_number(cell: object) -> float | None:
    try:
        return cells.as_float(str(cell).strip().casefold())
    except ValueError:
        return None


def _likely_meaning(text: str) -> str:
    """A value to offer: 0 if under a limit, and the number itself if near or over one."""
    if text.startswith(("<", "≤")) or text.casefold() in ("trace", "traces", "bdl", "lod"):
        return "0"
    quantity = split_quantity(text.lstrip(">≥~≈= ").rstrip("*†"))
    return quantity.number if quantity else BLANK
