"""What a calibration needs to know of the warps and bounds, in standardised units."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxpi.distribution.warp import Warp


class Outline(NamedTuple):
    """For each output: how fast the logarithm of its warp's slope grows, and its latent bounds."""

    tilt: Float[Array, " outputs"]
    low: Float[Array, " outputs"]
    high: Float[Array, " outputs"]


def outline_of(warp: Warp | None, offset: np.ndarray, unit: np.ndarray) -> Outline:
    if warp is None:
        return Outline._make(np.full_like(unit, value) for value in (0, -np.inf, np.inf))
    tilt = np.log(warp.slope(offset + unit) / warp.slope(offset - unit)) / 2
    return Outline._make([tilt, *((end - offset) / unit for end in warp.latent_bounds(offset))])
