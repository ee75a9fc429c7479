"""Numbers as people and spreadsheets write them: 1,5 and 1 234.5 and 1.234,5."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxpi.model import cells

_SPACERS = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{2}})*(?:[{other}{_SPACERS}]\d{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?"
    )


_SPELLINGS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes it a number."""
    text = text.strip()
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text.replace("−", "-")).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def decimal_marks(texts: Iterable[object]) -> set[str]:
    """The marks that some text proves, by being a number under one mark only."""
    found = (readings(text) for text in texts if isinstance(text, str))
    return {mark for meanings in found if len(meanings) == 1 for mark in meanings}


def parse_numbers(column: pd.Series, decimal: str | None, points_are_safe: bool) -> np.ndarray:
    """A column as float64. `decimal` settles texts such as 1,234 that have two meanings."""
    if column.dtype.kind != "O" and not isinstance(column.dtype, pd.StringDtype):
        return cells.numbers(column)
    codes, distinct = pd.factorize(column)
    if decimal is None and len(proven := decimal_marks(distinct)) == 1:
        decimal = proven.pop()
    values = np.array([*distinct, np.nan], object)
    for code, text in enumerate(distinct):
        meanings = readings(text) if isinstance(text, str) else {}
        if len(set(meanings.values())) == 1:
            values[code] = meanings.popitem()[1]
        elif meanings and (decimal or (points_are_safe and "," not in text)):
            values[code] = meanings[decimal or "."]
        elif meanings:
            raise ValueError(
                f"Column {column.name!r}, row {column.index[np.argmax(codes == code)]}: {text!r} "
                f"could be {meanings['.']:g} or {meanings[',']:g}. Say which with --decimal . or "
                "--decimal ,"
            )
    return cells.numbers(pd.Series(values[codes], column.index, object, column.name))
