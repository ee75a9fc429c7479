"""What the cells of a column are: numbers, blanks or categories."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.api import types

DASHES = frozenset({"-", "--", "–", "—"})
MISSING_MARKERS = DASHES.union(
    {"", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "n.d.", "#n/a", "<na>", "missing"}
)

TRUTH_VALUES = {"true": "1", "false": "0"}
_STARTS_AS_NUMBER = r"[<>≤≥~≈=($€£]*\s*[-+−]?[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?\s*[%)]?"
_DOTTED_DATE = r"\d{1,2}\.\d{1,2}\.(?:\d{2}){1,2}"


def is_numeric(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, even if a few of its cells are not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if not is_text(column):
        return True
    text = filled_text(column)
    numeric = text.str.fullmatch(_STARTS_AS_NUMBER) | text.str.casefold().isin(list(TRUTH_VALUES))
    numeric &= ~text.str.fullmatch(_DOTTED_DATE)
    return bool(2 * numeric.sum() >= len(text))


def numbers(
    column: pd.Series, if_labels: str = "If the values are labels, make the column categorical."
) -> np.ndarray:
    """The column as float64. Missing markers become NaN; any other text is an error."""
    if types.is_datetime64_any_dtype(column):
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: column {column.name!r}.")
    if not is_text(column):
        return column.to_numpy(np.float64, na_value=np.nan)

    codes, distinct = factorize(column)
    values = np.full(len(distinct) + 1, np.nan)
    for code, cell in enumerate(distinct):
        text = str(cell).strip().casefold().replace("−", "-")
        if text in MISSING_MARKERS:
            continue
        try:
            values[code] = as_float(text)
        except ValueError:
            row = plain(column.index[np.argmax(codes == code)])
            raise ValueError(
                f"Column {column.name!r} holds numbers, but row {row!r} has {cell!r}. Replace it "
                f"with a number or leave it blank. {if_labels}"
            ) from None
    return values[codes]


def as_float(text: str) -> float:
    """`float` of casefolded text, but with true and false, and without Python's 1_000."""
    return float(TRUTH_VALUES.get(text, text.replace("_", "?")))


def labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's code, and the text of each code. A blank is the empty text."""
    codes, distinct = factorize(column)
    texts = [label(cell) for cell in distinct]
    return (np.where(codes < 0, len(texts), codes), [*texts, ""]) if -1 in codes else (codes, texts)


def label(cell: object) -> str:
    """A category's text. 3 and 3.0 are one, since a blank turns a column's integers to floats."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        cell = int(cell)
    return str(cell).strip()


def plain(name: Hashable) -> Hashable:
    """A column or row name without its NumPy type."""
    if isinstance(name, np.generic) and name.dtype.str.endswith("[ns]"):
        # `item` would give an integer.
        return pd.Index([name]).tolist()[0]
    return name.item() if isinstance(name, np.generic) else name


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufcmM"


def filled_text(column: pd.Series) -> pd.Series:
    """The cells that are neither blank nor a marker for a blank, as text."""
    text = column.dropna().astype(str).astype(object).str.strip()
    return text[~text.str.casefold().isin(MISSING_MARKERS)]


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """`pd.factorize`, with an error that names the column."""
    try:
        return pd.factorize(column)
    except TypeError:
        for row, cell in column.items():
            if not types.is_hashable(cell):
                raise TypeError(
                    f"Column {column.name!r} holds {type(cell).__name__} objects, as in row "
                    f"{plain(row)!r}, not numbers or labels. Give each of their values a column, "
                    "or leave it out."
                ) from None
        raise
