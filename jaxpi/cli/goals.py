"""Goals as they are typed: "ZT > 1.25", or "1.5 < kappa < 4"."""

import math
import re
from collections.abc import Sequence
from typing import Any

from jaxpi.cli.spelling import readings
from jaxpi.cli.table import clean_name, find_column

_COMPARISON = r"\s*(<=?|>=?|≤|≥)\s*"
_LEFT = re.compile(rf"([^<>≤≥]+?){_COMPARISON}(.+)", re.S)
_RIGHT = re.compile(rf"(.+?){_COMPARISON}([^<>≤≥=]+)", re.S)


def read_goals(texts: Sequence[str], columns: Sequence[Any], where: str) -> dict[Any, tuple]:
    """`{column: (low, high)}`. Goals on one column must all hold."""
    goals: dict[Any, tuple] = {}
    for text in texts:
        name, bounds = _split(text.strip(), {clean_name(str(column)) for column in columns})
        column = find_column(name, columns, where)
        low, high = goals.get(column, (-math.inf, math.inf))
        for bound, is_lower in bounds:
            low, high = (max(low, bound), high) if is_lower else (low, min(high, bound))
        if low >= high:
            raise ValueError(f"No value of {column!r} can be above {low:g} and below {high:g}.")
        goals[column] = (low, high)
    return goals


def _split(goal: str, names: set[str]) -> tuple[str, list[tuple[float, bool]]]:
    """Peel a bound off each end. What remains is the name, which may itself hold < or >."""
    name, bounds = goal, []
    if (
        (match := _RIGHT.fullmatch(name))
        and readings(match[3])
        and clean_name(match[3]) not in names
    ):
        name = match[1]
        bounds.append((_number(match[3]), match[2][0] in ">≥"))
    if clean_name(name) not in names and (match := _LEFT.fullmatch(name)) and readings(match[1]):
        name = match[3]
        bounds.append((_number(match[1]), match[2][0] in "<≤"))
    if not bounds or (len(bounds) == 2 and bounds[0][1] == bounds[1][1]):
        raise ValueError(
            f'Cannot read the goal {goal!r}. Write it, in quotes, as "name > 1.5", "name < 4" or '
            '"1.5 < name < 4".'
        )
    return name if clean_name(name) in names else name.strip("\"'`"), bounds


def _number(text: str) -> float:
    meanings = readings(text)
    if "," in text and len(set(meanings.values())) > 1:
        raise ValueError(
            f"In a goal, {text!r} could mean two numbers. Write it with a decimal point."
        )
    return meanings["." if "." in meanings else ","]
