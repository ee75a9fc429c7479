"""Pieces of messages."""

import difflib
from collections.abc import Collection, Hashable, Sequence

import numpy as np

_MOST_NAMES_IN_A_HINT = 12
MOST_ROWS_NAMED = 8


def nearest_name(name: object, known: Sequence[Hashable]) -> Hashable | None:
    """The known name that `name` may be a misspelling of."""
    spelt = {str(candidate).casefold(): candidate for candidate in known}
    wanted = str(name).casefold()
    close = difflib.get_close_matches(wanted, spelt, n=1) or [s for s in spelt if wanted in s]
    return spelt[close[0]] if close else None


def nearest_hint(name: object, known: Sequence[Hashable], taken: Collection[Hashable] = ()) -> str:
    """A sentence that offers the known name closest to a misspelt one, or else lists them.

    A name in `taken` already means something else, so it is listed but never offered.
    """
    if (nearest := nearest_name(name, [n for n in known if n not in taken])) is not None:
        return f"Did you mean {nearest!r}?"
    if not len(known):
        return "There are no names."
    more = ", ..." if len(known) > _MOST_NAMES_IN_A_HINT else ""
    return f"The names are {', '.join(map(repr, known[:_MOST_NAMES_IN_A_HINT]))}{more}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_rows(labels: Sequence[Hashable], count: int | None = None) -> str:
    """Such as "rows 2, 9, 17". `labels` may be only the first of `count`."""
    count = len(labels) if count is None else count
    shown = list(labels[:MOST_ROWS_NAMED])
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    return f"row{'' if count == 1 else 's'} {', '.join(map(str, shown))}{more}"


def name_far_values(
    what: str, labels: Sequence[Hashable], far: np.ndarray, others: np.ndarray
) -> str:
    """A sentence that sets the `far` values of a column, in these rows, beside its `others`."""
    start = f"In {name_rows(labels)}, {what} is {name_range(far.min(), far.max())}"
    if np.isnan(others).all():
        return f"{start}."
    return (
        f"{start}, where its other values are {name_range(np.nanmin(others), np.nanmax(others))}."
    )


def name_range(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"from {low:g} to {high:g}"
