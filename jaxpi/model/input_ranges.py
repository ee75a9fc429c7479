"""Choose the scale on which the kernels see each input."""

import numpy as np

from jaxpi.members.smooth.processes import InputRanges
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.strays import strays

_DECADES, _CROWDED = 50, 0.15
_GAP_OF_A_STRAY, _LEAST_REACH = 3, 1e-30
# An input that training held at one value is wholly different once it moves by this share of it.
_WHOLE_CHANGE, _LEAST_CHANGE = 0.05, 1e-18
# The variance of an input that has one value or is blank, as an additive that is there or not.
_BESIDE_ONE_VALUE = 0.25


def learn_ranges(x: np.ndarray, encoding: Encoding) -> tuple[InputRanges, np.ndarray]:
    """The ranges of the training rows, and those rows as the kernels see them, in float64.

    One mistyped value would squeeze all the others into a point, so strays set no scale.
    """
    x = x.astype(float)
    floor = _log_floors(_without_strays(x))
    x = np.log(np.maximum(x, floor), out=x, where=floor > 0)
    usual = _without_strays(x)
    tapered = (np.isnan(usual) != np.isnan(x)).any(axis=0)
    ranges = _ranges(usual, floor, encoding)
    scaled = (x - ranges.centre.astype(float)) * ranges.gain
    if not tapered.any():
        return ranges, scaled
    ranges = ranges._replace(tapered=tapered.astype(np.float32))
    return ranges, ranges.taper(scaled.T, np).T


def _without_strays(x: np.ndarray) -> np.ndarray:
    usual = np.where(strays(x, _GAP_OF_A_STRAY), np.nan, x)
    # Beside a value near float32's limit, the others were scaled down to almost nothing.
    return np.where(_reach(usual) > _LEAST_REACH, usual, x)


def _reach(x: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.fmax.reduce(x, axis=0) - np.fmin.reduce(x, axis=0))


def _log_floors(x: np.ndarray) -> np.ndarray:
    """For an input that spans decades and crowds at the bottom, a tenth of its least; else 0.

    Beside a zero, its values must also repeat, as a series of doses with a control does. A search
    that closes in on zero leaves a crowd there too, and is slower in logarithms.
    """
    positive = x > _LEAST_REACH
    ordered, count = np.sort(np.where(positive, x, np.nan), axis=0), positive.sum(axis=0)
    least, middle, most = (ordered[at, np.arange(x.shape[1])] for at in (0, count // 2, count - 1))
    repeated = 2 * (ordered[1:] == ordered[:-1]).sum(axis=0) >= count
    barred = (x < 0).any(axis=0) | ((x <= _LEAST_REACH).any(axis=0) & ~repeated)
    decades = (most > _DECADES * least) & (middle < _CROWDED * most)
    return np.where(decades & ~barred, least / 10, 0).astype(np.float32)


def _ranges(x: np.ndarray, floor: np.ndarray, encoding: Encoding) -> InputRanges:
    """Each number spans 1 in training, and two categories are 1 apart."""
    known = ~np.isnan(x)
    count = np.maximum(known.sum(axis=0), 1)
    filled = np.where(known, x, 0)
    centre = (filled.sum(axis=0) / count).astype(np.float32)
    reach = _reach(x)
    gain = np.divide(1, reach, out=np.zeros_like(reach), where=reach > _LEAST_REACH)
    gain = np.where(encoding.is_indicator, np.sqrt(0.5), gain).astype(np.float32)
    variance = np.sum(known * ((filled - centre) * gain) ** 2, axis=0) / count
    variance[(gain == 0) & known.any(axis=0) & ~known.all(axis=0)] = _BESIDE_ONE_VALUE
    shares = np.bincount(encoding.quantity, centre)[encoding.quantity]
    exhaustive = encoding.is_indicator & np.isclose(shares, 1, rtol=0, atol=1e-6)
    change = np.maximum(_WHOLE_CHANGE * np.abs(centre), _LEAST_CHANGE)
    held = ((gain == 0) & known.any(axis=0)) / change
    numbers = [part.astype(np.float32) for part in (floor, centre, gain, variance, held)]
    if not exhaustive.any():
        return InputRanges._make([*numbers, None, None, None])
    return InputRanges._make([*numbers, exhaustive, None, encoding.quantity])
