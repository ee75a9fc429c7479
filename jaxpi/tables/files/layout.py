"""Find a table's header among the titles, group names and units above its first row."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from jaxpi.tables import cells
from jaxpi.tables.numerals import is_unit, readings, split_quantity, usual_unit
from jaxpi.tables.spellings import clean_name

SAMPLE_ROWS = 200
_DEEPEST_HEADER = 40
_NO_UNIT = frozenset({"-", "–", "—", "/", "unit", "units"})
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")

Row = list[str]


@dataclass(frozen=True)
class Header:
    """Where a table starts. Rows count from 0, and `names` and `units` are by position.

    Attributes:
        first_row, last_row: The rows that the header takes up.
        skipped: The rows above it that are not empty.
    """

    names: list[str]
    units: dict[int, str]
    first_row: int
    last_row: int
    skipped: list[int]


def find_header(sample: Sequence[Sequence[object]]) -> Header:
    """The header of a table, from the file's first rows."""
    width = max(map(len, sample), default=0)
    rows = [[_text(cell) for cell in row] + [""] * (width - len(row)) for row in sample]
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError("The file is empty.")
    widths = sorted(len(_filled(rows[number])) for number in filled)
    least = max(0.8 * widths[len(widths) // 2], min(2, widths[-1]))

    def is_wide(row: Row) -> bool:
        # A column of row labels has no name.
        return len(_filled(row) | {0}) >= least and (len(_filled(row)) > 1 or least <= 2)

    start = next((number for number in filled if is_wide(rows[number])), filled[0])
    if least == 2 and len(_filled(rows[start])) == 1 and rows[start][0]:
        start = next(number for number in filled if len(_filled(rows[number])) > 1)
    if start >= 2 and all(map(any, rows[start - 2 : start])) and any(map(readings, rows[start])):
        # Neither row of a split header need be wide alone.
        start -= 2 * is_wide([a or b for a, b in zip(*rows[start - 2 : start], strict=True)])
    body = [rows[number] for number in filled if number > start]
    numeric = {i for i in range(width) if _mostly_numbers([row[i] for row in body])}
    used = {i for i in range(width) if 2 * sum(bool(row[i]) for row in body) > len(body)}

    last = _past_preamble(rows, filled, start, numeric, used)
    first, names = last, rows[last]
    if last and len(_filled(rows[last - 1])) > 1 and _needs_upper_row(rows, last, used):
        first, names = last - 1, _joined(rows[last - 1], names)
    below = next((number for number in filled if number > last), None)
    if below is not None and _continues_names(names, rows[below], numeric, used):
        names, last = _joined(names, rows[below]), below
        below = next((number for number in filled if number > last), None)
    units = None if below is None else _units(rows[last], rows[below], numeric)
    if below is not None and units is not None:
        last = below
    _require_names(names, next((rows[number] for number in filled if number > last), []), first)
    return Header(names, units or {}, first, last, [number for number in filled if number < first])


def _past_preamble(
    rows: list[Row], filled: list[int], start: int, numeric: set[int], used: set[int]
) -> int:
    """Details of an export can be as wide as a narrow table. Its real header comes after them."""
    for before, number in itertools.pairwise(n for n in filled if start <= n < _DEEPEST_HEADER):
        row, later = rows[number], rows[number + 1 :]
        set_apart = number > before + 1 or re.match(r"#|.*:$", rows[before][0])
        if (
            set_apart
            and row != rows[start]
            and used - {0} <= _filled(row)
            and _is_text_over_numbers(row, numeric)
            and _units(rows[before], row, numeric) is None
            and not any(row[i] == other[i] for i in used - numeric for other in later if row[i])
            and sum(bool(other) for other in later) > number - start
        ):
            return number
    return start


def _needs_upper_row(rows: list[Row], number: int, used: set[int]) -> bool:
    names = [name for name in rows[number] if name]
    unnamed = used - _filled(rows[number])
    return len(set(names)) < len(names) or bool(unnamed & _filled(rows[number - 1]) - {0})


def _continues_names(upper: Row, lower: Row, numeric: set[int], used: set[int]) -> bool:
    """Whether `upper` holds group names, which leave the row below to name some columns."""
    names = [name for name in upper if name]
    incomplete = len(set(names)) < len(names) or bool(used - _filled(upper) - {0})
    return incomplete and _is_text_over_numbers(lower, numeric)


def _joined(upper: Row, lower: Row) -> Row:
    """The lower names, with their group's name where they would otherwise repeat."""
    groups = [next(filter(None, upper[position::-1]), "") for position in range(len(upper))]
    return [
        f"{group} {name}" if name and name != group and lower.count(name) > 1 else name or own
        for own, group, name in zip(upper, groups, lower, strict=True)
    ]


def _units(names: Row, row: Row, numeric: set[int]) -> dict[int, str] | None:
    """The units in a row under the names; None if it is not such a row."""
    # A name that is merged down over this row appears in it too.
    given = {i: cell for i, cell in enumerate(row) if cell and cell != names[i]}
    bare = {i: _BRACKETED.sub(r"\1", cell).strip() for i, cell in given.items()}
    units = {i: cell for i, cell in bare.items() if cell.casefold() not in _NO_UNIT}
    if not _is_text_over_numbers(row, numeric) or not numeric & set(units):
        return None
    known = [is_unit(cell) or bool(_BRACKETED.fullmatch(given[i])) for i, cell in units.items()]
    if not (all(known) or (any(known) and len(numeric & set(units)) > 1)):
        return None
    return {i: usual_unit(cell) for i, cell in units.items() if i in numeric}


def _is_text_over_numbers(row: Row, numeric: set[int]) -> bool:
    texts = [row[i] for i in numeric if row[i].casefold() not in cells.MISSING_MARKERS]
    return bool(texts) and not any(split_quantity(text) for text in texts)


def _mostly_numbers(column: list[str]) -> bool:
    texts = [text for text in column if text.casefold() not in cells.MISSING_MARKERS][:60]
    return 2 * sum(bool(split_quantity(text)) for text in texts) >= len(texts) > 0


def _require_names(names: Row, first: Row, number: int) -> None:
    numeric = [name for name, cell in zip(names, first, strict=False) if readings(cell)]
    numbered = numeric == [str(n) for n in range(len(numeric))]
    if not numbered and all(readings(name) for name in numeric):
        raise ValueError(
            f"Row {number + 1} holds numbers, not names. Add a header row of column names."
        )


def _filled(row: Row) -> set[int]:
    return {position for position, cell in enumerate(row) if cell}


def _text(cell: object) -> str:
    return "" if cell is None else clean_name(cells.label(cell))
