"""Chemical formulas as numbers. pymatgen parses them, and knows the elements."""

import functools
import re
import warnings
from types import ModuleType

import numpy as np
import pandas as pd

from jaxpi.tables import cells

PROPERTIES = ("atomic_mass", "atomic_radius", "X", "melting_point", "group", "mendeleev_no")
"""As pymatgen names them. X is Pauling's electronegativity."""

SUMMARIES = 2 * len(PROPERTIES) + 1

_SYMBOL = (
    "A[cglmrstu]|B[aeir]?|C[adelorsu]?|Dy|E[ru]|F[er]?|G[ade]|H[efgo]?|I[nr]?|Kr?|L[aiu]|M[gno]|"
    "N[abdeip]?|Os?|P[abdmortu]?|R[abehnu]|S[bceimnr]?|T[abcehilm]|U|V|W|Xe|Yb?|Z[nr]"
)
_FORMULA = re.compile(rf"(?:(?:{_SYMBOL}|[()\[\]])[\d.]*\s*){{2,}}")
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")


def looks_like_formulas(column: pd.Series) -> bool:
    """Whether nearly all of a column's first cells are element symbols with amounts."""
    if not cells.is_text(column):
        return False
    texts = cells.filled_text(column[:200]).drop_duplicates().str.translate(_SUBSCRIPTS)
    matches = [bool(_FORMULA.fullmatch(text)) and not text.isupper() for text in texts]
    return len(matches) >= 4 and bool(np.mean(matches) > 0.7)


@functools.lru_cache(1 << 16)
def element_fractions(formula: str) -> dict[str, float]:
    """Each element's share of the atoms. It raises a ValueError that says what is wrong."""
    chemistry, text = _pymatgen(), formula.translate(_SUBSCRIPTS)
    # pymatgen would read past some of these, or take them for something else.
    if odd := re.search(r"[^A-Za-z\d.()\[\]\s]|(?<![A-Z])[a-z]|\d\s+\d", text):
        raise ValueError(f"{odd.group()!r} is out of place")
    try:
        composition = chemistry.Composition(text)
    except Exception as error:
        raise ValueError(str(error).rstrip(".!")) from None
    for element in composition:
        if not isinstance(element, chemistry.Element):
            raise ValueError(f"{element.symbol!r} is not an element")
    if not composition:
        raise ValueError("it has no atoms")
    return composition.fractional_composition.get_el_amt_dict()


def summaries(fractions: dict[str, float]) -> np.ndarray:
    """Each property's weighted mean and standard deviation, and the entropy of mixing."""
    share = np.array(list(fractions.values()))
    values = np.array([_properties(symbol) for symbol in fractions])
    mean = share @ values
    spread = np.sqrt(share @ (values - mean) ** 2)
    return np.concatenate([mean, spread, [-share @ np.log(share)]])


@functools.cache
def _properties(symbol: str) -> tuple[float, ...]:
    element = _pymatgen().Element(symbol)
    with warnings.catch_warnings():
        # One that is not known is a missing input.
        warnings.simplefilter("ignore")
        values = [getattr(element, name) for name in PROPERTIES]
    return tuple(np.nan if value is None else float(value) for value in values)


@functools.cache
def _pymatgen() -> ModuleType:
    try:
        from pymatgen import core
    except ImportError as error:
        raise ImportError("Formulas need pymatgen. Run pip install pymatgen-core.") from error
    return core
