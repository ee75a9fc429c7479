"""Goals as they are typed: "ZT > 1.25", or "1.5 < kappa < 4"."""

import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from jaxpi.tables.files.values import FRACTION
from jaxpi.tables.numerals import readings, split_quantity
from jaxpi.tables.spellings import clean_name, find_column

_Name = TypeVar("_Name", bound=Hashable)

_COMPARISON = r"\s*(<=?|>=?|≤|≥)\s*"
_LEFT = re.compile(rf"([^<>≤≥]+?){_COMPARISON}(.+)", re.S)
_RIGHT = re.compile(rf"(.+?){_COMPARISON}([^<>≤≥=]+)", re.S)
_LARGEST_FRACTION = 2


class _Bound(NamedTuple):
    text: str
    is_lower: bool
    strict: bool


def read_goals(
    texts: Sequence[str],
    columns: Sequence[_Name],
    where: str,
    units: Mapping[str, str] | None = None,
    exact: Collection[Hashable] = (),
    extremes: Mapping[Hashable, tuple[float, float]] | None = None,
    counts: Collection[Hashable] = (),
) -> dict[_Name, tuple[float, float]]:
    """`{column: (low, high)}`. Goals on one column must all hold.

    A bound may have its column's unit, which is checked if the `units` are given. In the `exact`
    columns, whose values are often right on a bound, < and > leave the bound itself out. So they
    do at the `extremes` that an output can take, as in "yield > 0", and at the whole numbers that
    `counts` take.
    """
    goals: dict[_Name, tuple[float, float]] = {}
    for text in texts:
        name, bounds = _split(text.strip(), {clean_name(str(column)) for column in columns})
        column = find_column(name, columns, where)
        low, high = goals.get(column, (-math.inf, math.inf))
        for bound in bounds:
            value = _value(bound.text, str(column), units)
            if bound.strict and column in exact:
                value = math.nextafter(value, math.inf if bound.is_lower else -math.inf)
            elif bound.strict and column in counts and value.is_integer():
                value += 0.5 if bound.is_lower else -0.5
            elif bound.strict and extremes and value in extremes.get(column, ()):
                value = _just_inside(value, bound.is_lower)
            low, high = (max(low, value), high) if bound.is_lower else (low, min(high, value))
        if low >= high and column in counts and not low.is_integer():
            raise ValueError(
                f"{column!r} is measured in whole numbers, and none meets {text!r}. If it can be "
                f"a fraction, fit with --transform {column}=none."
            )
        if low > high or (low == high and units is not None and column not in exact):
            raise ValueError(f"No value of {column!r} can be above {low:g} and below {high:g}.")
        goals[column] = (low, high)
    return goals


def _just_inside(value: float, is_lower: bool) -> float:
    # The step must outlast rounding to float32, and XLA's flushing of subnormals to zero.
    step = max(abs(value) * 2**-22, 2**-120)
    return value + step if is_lower else value - step


def _split(goal: str, names: set[str]) -> tuple[str, list[_Bound]]:
    """Peel a bound off each end. What remains is the name, which may itself hold < or >."""
    name, bounds = goal, []
    match = _RIGHT.fullmatch(name)
    if match and split_quantity(match[3]) and clean_name(match[3]) not in names:
        whole_name = any(name.endswith(other) and match[2] in other for other in names)
        if not whole_name:
            name = match[1]
            bounds.append(_Bound(match[3], match[2][0] in ">≥", match[2] in "<>"))
    match = _LEFT.fullmatch(name)
    if clean_name(name) not in names and match and split_quantity(match[1]):
        name = match[3]
        bounds.append(_Bound(match[1], match[2][0] in "<≤", match[2] in "<>"))
    if not bounds or (len(bounds) == 2 and bounds[0].is_lower == bounds[1].is_lower):
        raise ValueError(
            f'Cannot read the goal {goal!r}. Write it, in quotes, as "name > 1.5", "name < 4" or '
            '"1.5 < name < 4".'
        )
    return name if clean_name(name) in names else name.strip("\"'`"), bounds


def _value(text: str, column: str, units: Mapping[str, str] | None) -> float:
    quantity = split_quantity(text)
    assert quantity is not None
    meanings = readings(quantity.number)
    if "," in text and len(set(meanings.values())) > 1:
        raise ValueError(
            f"In a goal, {text!r} could mean two numbers. Write it with a decimal point."
        )
    value = meanings["." if "." in meanings else ","]
    if units is None:
        return value
    unit = units.get(column)
    if unit == FRACTION and quantity.unit == "%":
        return value / 100
    if unit == FRACTION and abs(value) > _LARGEST_FRACTION:
        raise ValueError(
            f"The workbook stores {column!r} as fractions. Write the goal with {value:g}%."
        )
    if quantity.unit not in ("", unit) and (unit or f"({quantity.unit})" not in column):
        raise ValueError(
            f"A goal has {text.strip()!r}, but {column!r} "
            f"{f'is in {unit}' if unit else 'has no known unit'}. Write the bound as a plain "
            "number, in the column's own unit."
        )
    return value
