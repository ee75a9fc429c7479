"""Find the rows of totals and averages, which would pass for extreme or extra measurements."""

import re
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from jaxpi.tables import cells
from jaxpi.tables.numerals import readings, split_quantity

_Statistic = Callable[[np.ndarray], list[float]]

_STATISTICS: dict[str, _Statistic] = {
    r"(grand |sub-?)?totals?|sum|summe|gesamt|σ": lambda v: [v.sum(), v.mean(), v.std(ddof=1)],
    r"means?|averages?|avg|ave|mittelwert|ø": lambda v: [v.mean()],
    r"median": lambda v: [np.median(v)],
    r"min(imum)?": lambda v: [v.min()],
    r"max(imum)?": lambda v: [v.max()],
    r"range": lambda v: [np.ptp(v)],
    r"s\.?d|std?\.? ?dev(\.[sp])?|std|standard deviation": lambda v: [v.std(), v.std(ddof=1)],
    r"s\.?e\.?m?|std?\.? ?err(or)?|standard error": lambda v: [v.std(ddof=1) / len(v) ** 0.5],
    r"var(iance)?": lambda v: [v.var(), v.var(ddof=1)],
    r"%? ?(rsd|cv) ?%?": lambda v: [s * v.std(ddof=1) / (v.mean() or 1) for s in (1, 100)],
    r"count|n": lambda v: [len(v)],
}
_LABELS = {
    re.compile(rf"(overall |column )?({words})\.?( of .*| ?\(.*\)| values?)? ?[:=]?", re.I): value
    for words, value in _STATISTICS.items()
}
_NEVER_A_LEVEL = re.compile(r"((grand |sub-?)?total|sum|mean|average)s? ?:?", re.I)
_CLOSING_ROWS = 12
_FEWEST_ROWS_UNLABELLED = 5


def summary_rows(table: pd.DataFrame) -> dict[Hashable, str | None]:
    """The rows that sum up others, with the label of each if it has one.

    A label alone is not enough, since "max" or "SD" can be a real setting or sample.
    """
    labelled = _labelled(table)
    suspects = [*labelled, len(table) - 1]
    if len(labelled) > len(table) / 2 or len(table) < 3:
        suspects = suspects[-1:]
    numbers = np.column_stack([_numbers(column) for _, column in table.items()])
    is_data = np.ones(len(table), bool)
    is_data[list(labelled)] = False
    blank = table.isna().to_numpy()
    found: dict[Hashable, str | None] = {}
    for row in dict.fromkeys(suspects):
        above = np.flatnonzero(is_data[:row])
        # A subtotal is of the rows since the last summary.
        since = above[
            above > max((r for r in labelled if len(above) and r < above[-1]), default=-1)
        ]
        lacks_cells = len(above) > 0 and bool((blank[row] & ~blank[above].any(axis=0)).any())
        if row in labelled:
            label, statistic, column = labelled[row]
            closing = row >= len(table) - _CLOSING_ROWS and not is_data[row:].any()
            alone = sum(other == label for other, _, _ in labelled.values()) == 1
            among_numbers = np.isfinite(numbers[above, column]).sum() > len(above) / 2
            never_a_level = _NEVER_A_LEVEL.fullmatch(label) and row >= len(table) - 3
            if (
                any(_agrees(numbers, row, rows, statistic, 1 + alone) for rows in (above, since))
                and (alone or lacks_cells or bool(_NEVER_A_LEVEL.fullmatch(label)))
            ) or (alone and (never_a_level or (closing and (lacks_cells or among_numbers)))):
                found[table.index[row]] = label
        elif len(above) >= _FEWEST_ROWS_UNLABELLED and (
            _agrees(numbers, row, above, lambda v: [v.sum()] if (v > 0).sum() > 2 else [], 1)
            or (lacks_cells and _agrees(numbers, row, above, lambda v: [v.mean()], 1, exact=True))
        ):
            found[table.index[row]] = None
    return found


def _labelled(table: pd.DataFrame) -> dict[int, tuple[str, _Statistic, int]]:
    """For each row position with a statistic's name: that name, the statistic and its column."""
    found: dict[int, tuple[str, _Statistic, int]] = {}
    for position, (_, column) in enumerate(table.items()):
        if cells.is_text(column):
            codes, texts = cells.labels(column)
            for code, text in enumerate(texts):
                if not any(map(str.isalpha, text[:3])):
                    continue
                for statistic in (s for label, s in _LABELS.items() if label.fullmatch(text)):
                    rows = np.flatnonzero(codes == code).tolist()
                    found |= dict.fromkeys(rows, (text, statistic, position))
    return dict(sorted(found.items()))


def _agrees(
    numbers: np.ndarray,
    row: int,
    rows: np.ndarray,
    statistic: _Statistic,
    strictness: int,
    exact: bool = False,
) -> bool:
    """Whether each of a row's numbers is the statistic of `rows`, as far as it is rounded.

    A strictness of 2 lets one number of several differ, as a counter or a label's own cell may.
    """
    matches = []
    for column in np.flatnonzero(np.isfinite(numbers[row])):
        values, value = numbers[rows, column], numbers[row, column]
        values = values[np.isfinite(values)]
        if len(values) > 1:
            decimals = next((d for d in range(9) if round(value, d) == value), 9)
            slack = min(0.51 * 10.0**-decimals, 0.05 * abs(value))
            slack = slack if not exact or decimals > 1 else 0
            matches.append(any(abs(value - s) <= slack + 1e-9 * abs(s) for s in statistic(values)))
    return bool(matches) and sum(matches) >= max(
        len(matches) + 1 - strictness, min(len(matches), 2)
    )


def _numbers(column: pd.Series) -> np.ndarray:
    if not cells.is_text(column):
        return cells.numbers(column)
    codes, distinct = pd.factorize(column)
    values = np.append(pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce"), np.nan)
    for code in np.flatnonzero(pd.isna(values[:-1])):
        if quantity := split_quantity(str(distinct[code])):
            values[code] = next(iter(readings(quantity.number).values()))
    return values.astype(float)[codes]
