"""Notice an input that the measurements give in one unit, and the candidates in another."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jaxpi.base.warning import warn
from jaxpi.base.wording import name_range
from jaxpi.exceptions import TableWarning
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.fill_values import fill_values

FEWEST_MEASURED = 4
# Kelvin for Celsius moves a range by more than its length. Percent for a fraction scales it.
_GAP_IN_RANGES, _TIMES_AS_LARGE = 1.5, 10
# Of the values' size, so that rounding does not set two constants apart.
_LEAST_GAP = 1e-3


def nonzero_ends(x: np.ndarray) -> np.ndarray:
    """A row of least values and one of greatest. Zero is left out, since most units share it."""
    telling = np.where((x == 0) | fill_values(x), np.nan, x.astype(float, copy=False))
    return np.stack([end.reduce(telling, axis=0, initial=np.nan) for end in (np.fmin, np.fmax)])


def unit_slips(encoding: Encoding, measured: np.ndarray, candidates: np.ndarray) -> list[str]:
    """A sentence for each number whose two ranges lie far apart. Both tables are encoded."""
    ends = np.stack([nonzero_ends(measured), nonzero_ends(candidates)])
    low, high, size = ends[:, 0], ends[:, 1], np.abs(ends).max(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        gap, larger = low.max(axis=0) - high.min(axis=0), size.max(axis=0)
        moved = gap > np.maximum(_GAP_IN_RANGES * (high - low).max(axis=0), _LEAST_GAP * larger)
        scaled = (gap > 0) & (larger >= _TIMES_AS_LARGE * size.min(axis=0))
    # The traces of a rare ingredient do not say how much of it is plausible.
    present = np.count_nonzero(np.abs(measured) > 0, axis=0)
    judged = present >= max(FEWEST_MEASURED, len(measured) / 2)
    sentences = []
    for column in np.flatnonzero(judged & (moved | scaled)):
        source = encoding.columns[encoding.source_column[column]]
        if source.categories is None:
            ours, theirs = (name_range(*pair) for pair in ends[:, :, column])
            sentences.append(
                f"Apart from any zeros, the input {source.name!r} is {ours} in the measurements, "
                f"but {theirs} in the candidates. Check that both are in one unit."
            )
    return sentences


def checking_units(
    chunks: Iterable[pd.DataFrame], measured: pd.DataFrame, encoding: Encoding
) -> Iterator[pd.DataFrame]:
    """Pass candidates on, and warn after the last. The first chunk usually settles it."""
    known = encoding.encode(measured, {})
    ends, slips = known[:0], None
    for chunk in chunks:
        if len(chunk) and slips != []:
            ends = nonzero_ends(np.vstack([ends, encoding.encode(chunk, {})]))
            slips = unit_slips(encoding, known, ends)
        yield chunk
    for sentence in slips or ():
        warn(sentence, TableWarning)
