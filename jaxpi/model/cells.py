"""What the cells of a column are: numbers, blanks, categories or identifiers."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

MISSING_MARKERS = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "n.d."}
    | {"#n/a", "<na>", "missing"}
)

_WORDS = {"true": "1", "false": "0"}
_STARTS_AS_NUMBER = r"[<>≤≥~≈=($€£]*\s*[-+−]?[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?\s*[%)]?"
_ID_NAME = re.compile(r"(.*[\W_])?(id|identifier)|index|row|sample|no\.?|#|unnamed: \d+", re.I)
_CAMEL_ID_NAME = re.compile(r".*[a-z](ID|Id)")
_NOTE_NAME = re.compile(r"(note|remark|comment)s?", re.I)
_DOTTED_DATE = r"\d{1,2}\.\d{1,2}\.(?:\d{2}){1,2}"
_FEWEST_ROWS_FOR_AN_ID = 8


def is_numeric(column: pd.Series) -> bool:
    """Whether a column is meant as numbers, even if a few of its cells are not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if not _is_text(column):
        return True
    text = _filled(column)
    numeric = text.str.fullmatch(_STARTS_AS_NUMBER) | text.str.casefold().isin(list(_WORDS))
    numeric &= ~text.str.fullmatch(_DOTTED_DATE)
    return bool(2 * numeric.sum() >= len(text))


def is_identifier(column: pd.Series) -> bool:
    """Whether a column is about its rows: notes, text that hardly repeats, or a numeric id."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    name = str(column.name).strip()
    called_id = bool(_ID_NAME.fullmatch(name) or _CAMEL_ID_NAME.fullmatch(name))
    if not _is_text(column):
        if not called_id or column.dtype.kind not in "iuf":
            return False
        return bool(column.is_unique and (column % 1 == 0).all())
    text = _filled(column)
    distinct = text.nunique() > 0.9 * len(text)
    if is_numeric(column):
        return called_id and distinct and not text.str.contains(r"[.,]").any()
    free_text = distinct and (called_id or len(text) >= _FEWEST_ROWS_FOR_AN_ID)
    return free_text or bool(_NOTE_NAME.fullmatch(name))


def numbers(column: pd.Series) -> np.ndarray:
    """The column as float64. Missing markers become NaN; any other text is an error."""
    if types.is_datetime64_any_dtype(column):
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if types.is_timedelta64_dtype(column):
        column = column.dt.total_seconds()
    if types.is_complex_dtype(column):
        raise ValueError(f"Complex data not supported: column {column.name!r}.")
    if not _is_text(column):
        return column.to_numpy(np.float64, na_value=np.nan)

    codes, distinct = pd.factorize(column)
    values = np.full(len(distinct) + 1, np.nan)
    for code, cell in enumerate(distinct):
        text = str(cell).strip().casefold().replace("−", "-")
        if text in MISSING_MARKERS:
            continue
        try:
            values[code] = float(_WORDS.get(text, text.replace("_", "?")))
        except ValueError:
            row = plain(column.index[np.argmax(codes == code)])
            raise ValueError(
                f"Column {column.name!r} holds numbers, but row {row!r} has {cell!r}. Replace it "
                "with a number or leave it blank. If the values are labels, make the column "
                "categorical."
            ) from None
    return values[codes]


def labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's code, and the text of each code. A blank is the empty text."""
    codes, distinct = pd.factorize(column)
    texts = [label(cell) for cell in distinct]
    return (np.where(codes < 0, len(texts), codes), [*texts, ""]) if -1 in codes else (codes, texts)


def label(cell: Any) -> str:
    """A category's text. 3 and 3.0 are one, since a blank turns a column's integers to floats."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        cell = int(cell)
    return str(cell).strip()


def plain(name: Hashable) -> Hashable:
    """A column or row name without its NumPy type."""
    return name.item() if isinstance(name, np.generic) else name


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufcmM"


def _filled(column: pd.Series) -> pd.Series:
    text = column.dropna().astype(str).astype(object).str.strip()
    return text[~text.str.casefold().isin(MISSING_MARKERS)]
