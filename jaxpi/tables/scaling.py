"""Units in which scikit-learn's tolerances and float32 lose nothing."""

import numpy as np

from jaxpi.calibration.input_scaling import InputScaling

_LARGEST_PLAIN_EXPONENT = 60
# A column this many times further from zero than it is wide keeps under 14 bits in float32.
_FAR_FROM_ZERO = 1024
_TRAINING_EXPONENT = 40
_OUTPUT_GRID = 2.0**30


def learn_input_scaling(x: np.ndarray) -> InputScaling:
    """Rescale only the columns that need it, so that ordinary inputs reach the trees untouched."""
    exponent = _exponents(x)
    exponent = np.where(np.abs(exponent) > _LARGEST_PLAIN_EXPONENT, -exponent, 0).astype(np.int32)
    ordered = np.sort(np.ldexp(x, exponent), axis=0)
    count, columns = (~np.isnan(ordered)).sum(axis=0), np.arange(x.shape[1])
    low, middle, high = (ordered[count * quarter // 4, columns] for quarter in (1, 2, 3))
    offset = np.zeros(x.shape[1])
    for column in np.flatnonzero(np.abs(middle) > _FAR_FROM_ZERO * (high - low)):
        offset[column] = _offset(np.unique(ordered[: count[column], column]))
    return InputScaling(exponent, offset)  # type: ignore[arg-type]


def no_input_scaling(features: int) -> InputScaling:
    return InputScaling(np.zeros(features, np.int32), np.zeros(features))  # type: ignore[arg-type]


def training_gain(x: np.ndarray) -> np.ndarray:
    """Powers of two that lift each column far above the 1e-7 gap that scikit-learn ignores."""
    return np.ldexp(1.0, _TRAINING_EXPONENT - _exponents(x))


def output_units(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each output's mean and standard deviation, over the values that are not blank."""
    known = ~np.isnan(y)
    count = known.sum(axis=0)
    first = y[known.argmax(axis=0), np.arange(y.shape[1])]
    deviation = np.where(known, y - first, 0)
    reach = np.abs(deviation).max(axis=0)
    relative = deviation / np.where(reach > 0, reach, 1)
    mean = relative.sum(axis=0) / count
    std = reach * np.sqrt((known * (relative - mean) ** 2).sum(axis=0) / count)
    return first + reach * mean, np.where(std > 0, std, constant_unit(first))


def constant_unit(value: np.ndarray) -> np.ndarray:
    """A constant has no spread to measure by. This makes its predicted spread negligible."""
    return 1e-6 * np.where(value == 0, 1, np.abs(value))


def standardise(y: np.ndarray, offset: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Standardised outputs on a fine grid.

    Sums on the grid are exact, so equally good splits tie exactly, and the rounding that a change
    of units brings cannot change a tree.
    """
    return np.round((y - offset) / unit * _OUTPUT_GRID) / _OUTPUT_GRID


def _exponents(x: np.ndarray) -> np.ndarray:
    return np.frexp(np.fmax.reduce(np.abs(x), axis=0, initial=0).astype(float))[1]


def _offset(distinct: np.ndarray) -> float:
    centre = distinct[len(distinct) // 2]
    distance = np.sort(np.abs(distinct - centre))
    spread = distance[len(distinct) // 2]
    if not 0 < _FAR_FROM_ZERO * spread < abs(centre):
        return 0.0
    # An offset that float32 holds exactly gives the same leaves with x64 on or off.
    rounded = float(np.float32(centre))
    return rounded if abs(rounded - centre) <= 16 * spread else centre
