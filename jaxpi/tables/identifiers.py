"""Tell the columns that are about a row (ids, counters, dates, notes) from those that cause it."""

import re

import numpy as np
import pandas as pd

from jaxpi.tables import cells, dates

_ID_NAME = re.compile(r"(.*[\W_])?(id|identifier)|index|row|sample|no\.?|#|unnamed: \d+", re.I)
_CAMEL_ID_NAME = re.compile(r".*[a-z](ID|Id)")
_NOTE_NAME = re.compile(r"(note|remark|comment)s?", re.I)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|#|№|[^\W\d_]+")

_NUMBERING = re.compile("#|№|no|nr|num|number|u?id|idx|code|names?|label|ref|order")
_NUMBERED = re.compile(
    "entry|run|exp|expt|expr|experiment|trial|test|sample|specimen|reaction|rxn|row|line|record|"
    "serial|sl|sr|s|sn|seq|sequence|item|case|batch|lot|well|vial|tube|obs|observation|measurement|"
    "point|datapoint|data|std|standard|index|key|lfd|versuch|probe|essai|muestra|ensayo"
)
# As in rownames and sampleid. A part of one letter would split words such as "nos".
_RUN_TOGETHER = re.compile(
    rf"({_NUMBERED.pattern}|id)(?<=..)({_NUMBERING.pattern})|(id)(?=..)({_NUMBERED.pattern})"
)
# These count something in the experiment, however much their names sound like a numbering.
_QUANTITY = re.compile(
    "atomic|carbon|coordination|oxidation|mass|group|period|cycles?|layers?|pass(es)?|coats?|"
    "generation|reynolds|wave|turnover|acid|iodine|bond|of"
)
_FEWEST_ROWS_FOR_AN_ID = 8


def is_identifier(column: pd.Series) -> bool:
    """Whether a column is about its rows: notes, dates, text that hardly repeats, or a counter."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    name = str(column.name).strip()
    called_id = bool(_ID_NAME.fullmatch(name) or _CAMEL_ID_NAME.fullmatch(name))
    if not cells.is_text(column):
        if column.dtype.kind not in "iuf":
            return False
        whole_and_distinct = called_id and column.is_unique and (column % 1 == 0).all()
        return bool(whole_and_distinct) or _is_counter(column, name, called_id)
    text = cells.filled_text(column)
    distinct = text.nunique() > 0.9 * len(text)
    if dates.holds_dates(column):
        return True
    if cells.is_numeric(column):
        if called_id and distinct and not text.str.contains(r"[.,]").any():
            return True
        return _is_counter(text, name, called_id) or (
            distinct and _is_outline(text, name, called_id)
        )
    free_text = distinct and (called_id or len(text) >= _FEWEST_ROWS_FOR_AN_ID)
    return free_text or bool(_NOTE_NAME.fullmatch(name))


def counts_rows(column: pd.Series) -> bool:
    """Whether the values rise by one from each row to the next, whatever the column is called."""
    values = _whole_numbers(column)
    return len(values) >= _FEWEST_ROWS_FOR_AN_ID and bool((np.diff(values) == 1).all())


def _is_counter(column: pd.Series, name: str, called_id: bool) -> bool:
    words = _words(name)
    usual = called_id or _is_usual_name(words)
    numbering = bool(words and _NUMBERING.fullmatch(words[-1]))
    if not usual and not (numbering and not any(map(_QUANTITY.fullmatch, words))):
        return False
    values = _whole_numbers(column)
    distinct = len(np.unique(values))
    if distinct < 4:
        return False
    # Sorting the table shuffles a counter, and deleting rows leaves gaps.
    dense = distinct == len(values) and np.ptp(values) < (4 if usual else 1.25) * distinct
    steps = np.diff(values)
    # Repeats of one entry may share its number.
    runs_on = usual and 3 * distinct >= len(values) and np.isin(steps, (0, 1)).mean() > 0.8
    named_in_full = usual and numbering and distinct == len(values)
    return bool(dense or (runs_on and (steps >= 0).all()) or named_in_full)


def _is_outline(text: pd.Series, name: str, called_id: bool) -> bool:
    """Whether the cells number their rows as 1.1, 1.2, ... 1.10 do."""
    words = _words(name)
    if not (called_id or _is_usual_name(words)) or not text.str.fullmatch(r"\d+(\.\d+)*").all():
        return False
    collapses = pd.to_numeric(text, errors="coerce").nunique() < text.nunique()
    minor = text.str.rpartition(".")[2].astype(float)
    return bool(collapses or words[-1:] == ["id"] or (minor.diff() == 1).mean() > 0.6)


def _is_usual_name(words: list[str]) -> bool:
    if words == ["s", "n"]:
        return True
    if words in (["reaction", "order"], ["s"], ["std"], ["standard"], ["data"]):
        return False
    return bool(words) and all(_NUMBERED.fullmatch(w) or _NUMBERING.fullmatch(w) for w in words)


def _words(name: str) -> list[str]:
    # NO2 is a gas, and a bracket holds a unit.
    words = [] if re.search(r"\d|\(", name) else [word.casefold() for word in _WORD.findall(name)]
    return [part for word in words for part in _parts(word)]


def _parts(word: str) -> list[str]:
    joined = _RUN_TOGETHER.fullmatch(word)
    return [part for part in joined.groups() if part] if joined else [word]


def _whole_numbers(column: pd.Series) -> np.ndarray:
    """The filled cells, or nothing unless nearly all are whole numbers."""
    filled = column.dropna()
    values = pd.to_numeric(filled, errors="coerce").dropna().to_numpy(float)
    whole = np.isfinite(values).all() and (values % 1 == 0).all()
    return values if whole and len(values) >= 0.8 * len(filled) else values[:0]
