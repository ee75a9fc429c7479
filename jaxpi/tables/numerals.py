"""Numbers as people and spreadsheets write them: 1,5 and 1 234.5, 25 °C and 25 ± 1."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_SPACERS = " \u00a0\u202f\u2009'’"
_PLAIN_CHARACTERS = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TIMES_TEN = re.compile(r"\s*[x×*·]\s*10(?:\^\(?([-+]?\d+)\)?|([-+]\d+)|([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))")

_ONE_UNIT = (
    r"(?:[pnµμumcdkMG]?(?:mol|eV|Pa|Hz|Wh|Ah|bar|cal|Da|[gmlLsJWVAMSNFT]|Ω|[oO]hms?)|"
    r"(?i:(?:wt|mol|at|vol|v/v|w/w|w/v)\.? ?%|deg(?:rees?)?(?: ?[CF])?|sec(?:ond)?s?|min(?:ute)?s?|"
    r"h(?:ou)?rs?|days?|weeks?|months?|years?|eq(?:uiv)?s?|rpm|pp[mb]|psi|atm|m?torr|sccm|cycles?|"
    r"a\.u|units?|[µμum]l)|[°º˚] ?[CFK]?|℃|[%‰hdKCÅ]|cP|HV)"
)
# Only a square or a cube is written bare: 1988F4 is a plot's name.
_POWER = r"(?:(?:\^-?|-)\d|[23]|[⁻]?[¹²³])?"
_UNIT = re.compile(rf"(?:1?/)?{_ONE_UNIT}{_POWER}(?:[ /*·.]{{1,3}}\(?{_ONE_UNIT}{_POWER}\)?)*\.?")
# 4A, 316L and 5N are grades, and 1d or 3g are how compounds are numbered.
_LABEL_SUFFIXES = frozenset("ALNSFTdl")
_SAME_UNIT = {
    re.compile(pattern, re.I): unit
    for pattern, unit in {
        r"[°º˚] ?C|℃|C|deg(rees?)? ?C": "°C",
        r"h|h(ou)?rs?": "h",
        r"min(ute)?s?": "min",
        r"sec(ond)?s?": "s",
        r"d|days?": "d",
        r"eq(uiv)?s?": "equiv",
        r"cycles?": "cycles",
    }.items()
}

_NUMBER = rf"[-+]?[.,]?\d(?:[\d.,]|[{_SPACERS}](?=\d))*(?:[eE][-+]?\d+)?"
_SUFFIX = r"[^\d\s±+,;:(=<>~-][^±+,;:=<>~]*?"
_QUANTITY = re.compile(
    rf"(?P<currency>[$€£¥])?\s*\(?(?P<number>{_NUMBER})"
    rf"(?P<error>\(\d+\)|(?:\s*(?P<inner>{_SUFFIX}))??\s*\(?(?:±|\+/?-)\s*{_NUMBER}\)?)?"
    rf"(?P<gap>\s*)(?P<unit>{_SUFFIX})?"
)


class Quantity(NamedTuple):
    """The parts of a cell such as "25 ± 1 °C". `unit` is empty for a bare number."""

    number: str
    unit: str
    has_error: bool


def _spelling(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{2}})*(?:[{other}{_SPACERS}]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_WITH_A_POINT = re.compile(r"[-+]?\d+\.\d+")


def readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that makes it a number."""
    text = _plain(text)
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def decimal_marks(texts: Iterable[object]) -> set[str]:
    """The marks that some text proves, by being a number under one mark only."""
    marks: set[str] = set()
    for text in (t for t in texts if isinstance(t, str) and ("." in t or "," in t)):
        # Such a number can prove nothing but the point, and a file holds thousands.
        if "." in marks and _WITH_A_POINT.fullmatch(text):
            continue
        if (parts := split_quantity(text)) and len(meanings := readings(parts.number)) == 1:
            marks.update(meanings)
    return marks


def split_quantity(text: str) -> Quantity | None:
    """A number with any unit and ± error, or None if the text is not one."""
    text = _plain(text)
    if readings(text):
        return Quantity(text, "", False)
    match = _QUANTITY.fullmatch(text) if len(text) < 80 else None
    if match is None or not readings(match["number"]) or text.count("(") != text.count(")"):
        return None
    unit = match["inner"] or match["unit"] or match["currency"] or ""
    if text.startswith("(") and not match["error"]:
        return None
    if match["inner"] and match["unit"] not in (None, match["inner"], "%"):
        return None
    if not match["gap"] and not match["error"] and unit in _LABEL_SUFFIXES:
        return None
    if unit and not (is_unit(unit) or unit in "$€£¥"):
        return None
    return Quantity(match["number"], usual_unit(unit), bool(match["error"]))


def is_unit(text: str) -> bool:
    return len(text) < 40 and bool(_UNIT.fullmatch(_plain(text)))


def usual_unit(unit: str) -> str:
    """One spelling for each unit, so that "2 h" and "4 hours" are not taken for two."""
    unit = _plain(unit).removesuffix(".")
    for spellings, usual in _SAME_UNIT.items():
        if spellings.fullmatch(unit):
            return usual
    unit = re.sub(r"^[μu](?=[a-zA-Z])(?!nit)", "µ", unit).replace(" %", "%")
    return re.sub(r"(?<![a-zA-Z])([µmnd]?)l\b", r"\1L", unit)


def _plain(text: str) -> str:
    """With full-width characters, the typographic minus and "× 10^3" as a program writes them."""
    text = text.strip() if text.isascii() else text.translate(_PLAIN_CHARACTERS).strip()
    return _TIMES_TEN.sub(lambda m: f"e{(m[1] or m[2] or m[3]).translate(_SUPERSCRIPTS)}", text)
