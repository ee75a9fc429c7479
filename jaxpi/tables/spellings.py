"""When two spellings of a column's name, or of a category, mean the same."""

import collections
import datetime
import math
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from jaxpi.base.wording import nearest_hint
from jaxpi.tables.numerals import readings

_Name = TypeVar("_Name", bound=Hashable)

FORMULA_STARTS = ("=", "+", "-", "@")
"""Text that starts so, such as -OH, gains an apostrophe in a CSV file."""

_ELEMENT = (
    "A[cglmrstu]|B[aehikr]?|C[adeflmnorsu]?|D[bsy]|E[rsu]|F[elmr]?|G[ade]|H[efgos]?|I[nr]?|Kr?|"
    "L[airuv]|M[cdgnot]|N[abdehiop]?|O[gs]?|P[abdmortu]?|R[abefghnu]|S[bcegimnr]?|T[abcehilms]|"
    "[UVW]|Xe|Yb?|Z[nr]"
)
_FORMULA = re.compile(rf"(?:{_ELEMENT}|[\d.()\[\]·/+-])+")
_SMILES = re.compile(r"(?:Cl|Br|[BCNOPSFIbcnops]|\[[^\]]+\]|[\d()=#@+\\/.%-])+")
# n-butyl is not N-butyl, nor d- the same as D-.
_LOCANT = re.compile(r"(?<![^\W\d_])[dlnopsrDLNOPSR](?=[-,)])")
_ANSWERS = frozenset({"yes", "no", "y", "n", "on", "off", "true", "false"})
_KEPT_AS_TEXT = re.compile(f"^'(?=[{re.escape(''.join(FORMULA_STARTS))}])")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_OUTLINED = re.compile(r"(\d+)\.([1-9]\d?0)")
_MOST_EXACT_DIGITS = 15


def clean_name(name: str) -> str:
    """A name without the differences that cannot be seen."""
    return " ".join(
        unicodedata.normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "").split()
    )


def match_column(
    name: str, columns: Sequence[_Name], taken: Collection[Hashable] = ()
) -> _Name | None:
    """The column called `name`, if need be in another letter case or with spaces for underscores.

    A column in `taken` has a meaning of its own, and matches only its exact name.
    """
    if name in columns:
        return columns[columns.index(name)]
    wanted = clean_name(str(name))
    same = [column for column in columns if clean_name(str(column)) == wanted]
    alike = [
        column
        for column in columns
        if _name_key(str(column)) == _name_key(wanted)
        and column not in taken
        and not _both(_FORMULA, str(column), wanted)
    ]
    return same[0] if same else alike[0] if len(alike) == 1 else None


def find_column(name: str, columns: Sequence[_Name], where: str) -> _Name:
    column = match_column(name, columns)
    if column is None:
        raise ValueError(f"{where} has no column {name!r}. {nearest_hint(name, columns)}")
    return column


def respellings(
    labels: Iterable[str], known: Collection[str] = ()
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Sort out the labels that differ only in letter case, spacing or marks at their ends.

    Returns the spelling that each should take, which is a `known` one where there is one; and the
    pairs that are left apart because their case may matter, as in Co and CO.
    """
    counts = collections.Counter(labels)
    variants = collections.defaultdict(list)
    # Lower case is the likelier slip, so it needs twice the count to be preferred.
    usual_first = sorted(counts, key=lambda text: -counts[text] * (1 if text.islower() else 2))
    for text in dict.fromkeys([*known, *usual_first]):
        variants[_label_key(text)].append(text)
    answers = set(variants) <= _ANSWERS | {""}
    changes, apart = {}, []
    for spellings in variants.values():
        kept = [text for text in spellings if text in known] or spellings[:1]
        for text in (text for text in spellings if text not in kept):
            same = [other for other in kept if answers or not _case_matters(text, other)]
            if len(same) == 1:
                changes[text] = same[0]
            else:
                apart.append((text, kept[0]))
                kept.append(text)
    return changes, apart


def known_values(labels: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The `known` label for each that is the same number or time in another spelling: 1 or 1,0."""
    known, spellings = set(known), collections.defaultdict(list)
    # After 1.9, 1.10 is the next label and not 1.1 again.
    new = [text for text in labels if text not in known and _label_before(text) not in known]
    for text in known if new else ():
        spellings[_value(text)].append(text)
    spellings.pop(None, None)
    matches = ((text, spellings[_value(text)]) for text in new) if spellings else ()
    return {text: same[0] for text, same in matches if len(same) == 1}


def plainest(text: str) -> str:
    """One spelling for a time or a long fraction, which each type of file writes in its own way."""
    value = _value(text) if len(text) >= _MOST_EXACT_DIGITS else None
    return text if value is None else str(value).removesuffix(" 00:00:00")


def _value(text: str) -> float | datetime.datetime | None:
    if _ISO_TIME.fullmatch(text):
        try:
            return datetime.datetime.fromisoformat(text)
        except ValueError:
            return None
    values = set(readings(text).values())
    if len(values) != 1:
        return None
    value, digits = values.pop(), sum(map(str.isdigit, text))
    if value % 1 > 0 and digits >= _MOST_EXACT_DIGITS:
        return _as_typed(value)
    return value if digits <= _MOST_EXACT_DIGITS else None


def _as_typed(value: float) -> float:
    """A fraction without the last digits, which files round, or those that a float32 gains."""
    narrow = np.float32(value)
    widened = math.isclose(float(narrow), value, rel_tol=1e-14)
    return float(str(narrow) if widened else f"{value:.14g}")


def _label_before(text: str) -> str | None:
    parts = _OUTLINED.fullmatch(text)
    return f"{parts[1]}.{int(parts[2]) - 1}" if parts else None


def _case_matters(first: str, second: str) -> bool:
    first, second = _tidy(first), _tidy(second)
    return first != second and (
        sum(map(str.isalpha, first)) <= 2
        or _both(_FORMULA, first, second)
        or _both(_SMILES, first, second)
        or _LOCANT.findall(first) != _LOCANT.findall(second)
    )


def _both(pattern: re.Pattern[str], first: str, second: str) -> bool:
    return bool(pattern.fullmatch(first) and pattern.fullmatch(second))


def _tidy(text: str) -> str:
    text = _KEPT_AS_TEXT.sub("", text)
    return clean_name(unicodedata.normalize("NFKC", text)).removesuffix(".")


def _label_key(text: str) -> str:
    return _tidy(text).casefold()


def _name_key(name: str) -> str:
    return re.sub(r"[\s_]", "", _label_key(name))
