"""Dates as spreadsheets write them."""

import re

import numpy as np
import pandas as pd

from jaxpi.tables import cells

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"(?:[T ,]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[-+]\d{2}:?\d{2})?)?"
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
# With a short year, only a padded day or month tells 01/02/24 from a ratio such as 1/2/10.
_IN_FIGURES = (
    rf"(?:{_DAY}([-/.]){_DAY}\1(?:19|20)\d\d|(?=\d\d.\d\d){_DAY}([-/.]){_DAY}\2\d\d|"
    rf"{_DAY}([/.]){_DAY}\3[23]\d)"
)
_DATE = re.compile(
    rf"(?:{_IN_FIGURES}|(?:19|20)\d\d[-/.]{_DAY}[-/.]{_DAY}|"
    rf"{_DAY}(?:st|nd|rd|th|\.)?[- ]{_MONTH}(?:[- ,]+\d{{2,4}})?|"
    rf"{_MONTH}[- ](?:{_DAY}(?:st|nd|rd|th)?[- ,]+)?\d{{2,4}}){_TIME}",
    re.I,
)
_CLOCK = r"(?:\d+ days?,? )?\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?"
_FIRST_TWO = r"^(\d{1,2})([-/.])(\d{1,2})\2"

DAY_FIRST, MONTH_FIRST, PLAIN = "date, day first", "date, month first", "date"
ORDERS = (DAY_FIRST, MONTH_FIRST, PLAIN)


def holds_dates(column: pd.Series) -> bool:
    if not cells.is_text(column):
        return column.dtype.kind == "M"
    text = cells.filled_text(column[:1000]).tolist()
    return bool(text) and sum(bool(_DATE.fullmatch(cell)) for cell in text) > 0.9 * len(text)


def holds_day_numbers(column: pd.Series) -> bool:
    """Whether a column that is called a date holds a spreadsheet's day numbers, or 20240301."""
    if not re.search(r"(?<![a-z])(date|datum|timestamp)(?![a-z])", str(column.name), re.I):
        return False
    values = pd.to_numeric(column.dropna()[:1000], errors="coerce")
    return len(values) > 0 and bool((values.between(2e4, 8e4) | (values > 1.9e7)).all())


def holds_durations(column: pd.Series) -> bool:
    """Whether a column that is called a time holds text such as 1:30. Others may be ratios."""
    if not re.search(r"time|duration|dwell|zeit|dauer", str(column.name), re.I):
        return False
    text = cells.filled_text(column[:1000]) if cells.is_text(column) else column[:0]
    return len(text) > 0 and text.str.fullmatch(_CLOCK).mean() > 0.9


def date_order(column: pd.Series) -> str | None:
    """Which of `ORDERS` the dates are written in; None if 01/02/2024 could be either."""
    if not cells.is_text(column):
        return PLAIN
    parts = cells.filled_text(column).str.extract(_FIRST_TWO).dropna()
    if parts.empty:
        return PLAIN
    day_first = (parts[0].astype(int) > 12).any() or (parts[1] == ".").all()
    month_first = (parts[2].astype(int) > 12).any()
    return None if day_first == month_first else DAY_FIRST if day_first else MONTH_FIRST


def read_dates(column: pd.Series, order: str) -> pd.Series:
    if not cells.is_text(column):
        return column
    labels, column = column.index, column.reset_index(drop=True)
    text, own_order = cells.filled_text(column), date_order(column)
    # Seconds since 1970, which is how a model counts a time.
    if len(text) and text.str.fullmatch(r"\d{9,10}(?:\.\d+)?").all():
        return pd.to_datetime(text.astype(float), unit="s").reindex(column.index).set_axis(labels)
    if own_order is None and order == PLAIN:
        raise ValueError(
            f"Column {column.name!r}: it is not clear whether the day or the month comes first. "
            "Write the dates as 2024-03-01."
        )
    day_first = text.str.match(_FIRST_TWO.replace(r"\2", "[-/.]")) & (
        (own_order or order) == DAY_FIRST
    )
    parsed = pd.concat(
        pd.to_datetime(text[day_first == first], "coerce", first, format="mixed", utc=True)
        for first in day_first.unique().tolist() or [False]
    )
    if parsed.isna().any():
        row = parsed.index[parsed.isna()][0]
        raise ValueError(
            f"Column {column.name!r} holds dates, but row {labels[row]} has {text[row]!r}."
        )
    return parsed.dt.tz_localize(None).reindex(column.index).set_axis(labels)


def seconds(column: pd.Series, order: str) -> np.ndarray:
    """Times as a model counts them, whether they are given as such, as seconds or as text."""
    return cells.numbers(read_dates(column, order))


def as_times_like(column: pd.Series, model: pd.Series) -> pd.Series:
    """Times or durations that have been through a file, in the type that the `model` has."""
    if model.dtype.kind == "M":
        times = pd.to_datetime(seconds(column, PLAIN), unit="s", utc=True).tz_convert(model.dt.tz)
        return pd.Series(times.round("us"), column.index)
    try:
        return pd.Series(pd.to_timedelta(cells.numbers(column), "s"), column.index)
    except ValueError:
        try:
            return pd.to_timedelta(column.astype(str).where(column.notna()))
        except ValueError as error:
            raise ValueError(f"Column {column.name!r} holds durations: {error}.") from None
