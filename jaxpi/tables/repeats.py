"""Find training rows that repeat others, and so make the out-of-bag errors look too small."""

import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxpi.tables.encoding import Encoding

_SAME_WITHIN = 0.03
"""Two values are the same if they differ by less than this many standard deviations."""

_MOST_SETTINGS = 3
_LEAST_EXCESS = 8
_MOST_COMPARISONS = 1 << 26
_FEWEST_ROWS_TRIED, _MOST_ROWS_TRIED = 8, 128


class NearRepeats(NamedTuple):
    """The share of rows that another row matches in every input but the `settings`."""

    share: float = 0.0
    settings: tuple[Hashable, ...] = ()


class Repeats:
    """The repeats among some rows. They are looked for when first asked: a search never does."""

    def __init__(self, x: np.ndarray, group: np.ndarray, encoding: Encoding) -> None:
        self._rows = x, group, encoding

    @classmethod
    def known(cls, exact: float, near: NearRepeats) -> "Repeats":
        repeats = object.__new__(cls)
        vars(repeats).update(exact=exact, near=near)
        return repeats

    @functools.cached_property
    def exact(self) -> float:
        return _repeated_share(*self._rows[:2])

    @functools.cached_property
    def near(self) -> NearRepeats:
        return _near_repeats(*self._rows)


def _repeated_share(x: np.ndarray, group: np.ndarray) -> float:
    """The share of rows whose inputs also occur in another group."""
    as_bytes = np.ascontiguousarray(x).view(f"V{x.shape[1] * x.itemsize}").ravel()
    inputs = np.unique(as_bytes, return_inverse=True)[1]
    pairs = np.unique(inputs * (group.max() + 1) + group)
    return float(np.mean(np.bincount(pairs // (group.max() + 1))[inputs] > 1))


def _near_repeats(x: np.ndarray, group: np.ndarray, encoding: Encoding) -> NearRepeats:
    """Look for one sample measured at several settings, in rows of different groups.

    In a factorial design, too, many rows differ in one input alone. But there that is as common as
    chance makes it, while the inputs that describe a sample agree together far more often.
    """
    names, values, tolerance = _varying_inputs(x, encoding)
    if not names:
        return NearRepeats()
    count = np.clip(_MOST_COMPARISONS // values.size, _FEWEST_ROWS_TRIED, _MOST_ROWS_TRIED)
    tried = np.random.default_rng(0).permutation(len(values))[:count]

    def agreement(row: int) -> np.ndarray:
        return np.abs(values[group != group[row]] - values[row]) <= tolerance

    # The settings are the inputs in which a row most often differs from its most surprising match.
    differs = np.zeros(len(names))
    for row in tried:
        same = agreement(row)
        differs += ~same[np.argmax(same @ -np.log(np.maximum(same.mean(axis=0), 1e-9)))]
    order = np.argsort(-differs, kind="stable")

    sizes = range(min(_MOST_SETTINGS, len(names) // 2) + 1)
    found, expected = np.zeros((2, len(sizes), len(tried)))
    for number, row in enumerate(tried):
        same = agreement(row)[:, order]
        chance = same.mean(axis=0)
        for size in sizes:
            found[size, number] = same[:, size:].all(axis=1).sum()
            expected[size, number] = len(same) * chance[size:].prod()
    shares = ((found > 0) & (found > _LEAST_EXCESS * expected)).mean(axis=1)
    shares[found.sum(axis=1) <= _LEAST_EXCESS * expected.sum(axis=1)] = 0
    size = int(np.argmax(shares >= 0.8 * shares.max()))
    return NearRepeats(float(shares[size]), tuple(names[index] for index in order[:size]))


def _varying_inputs(
    x: np.ndarray, encoding: Encoding
) -> tuple[list[Hashable], np.ndarray, np.ndarray]:
    """One column for each input that varies, with a code for a category, and its tolerance."""
    names, columns, tolerances = [], [], []
    for index, column in enumerate(encoding.columns):
        block = x[:, encoding.source_column == index].astype(float)
        if column.ignored or np.isnan(block).all():
            continue
        if column.categories is None:
            tolerance = _SAME_WITHIN * np.nanstd(block)
            values = np.nan_to_num(block[:, 0], nan=np.nanmax(np.abs(block)) * 4 + 1)
        elif column.is_indicated:
            tolerance, values = 0.5, block.argmax(axis=1)
        else:
            tolerance, values = 0.5, np.unique(np.nan_to_num(block), axis=0, return_inverse=True)[1]
        if np.ptp(values) > tolerance:
            names.append(column.name)
            columns.append(values)
            tolerances.append(tolerance)
    return names, np.array(columns, float).T, np.array(tolerances)
