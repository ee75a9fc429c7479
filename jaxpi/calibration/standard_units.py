"""Standardised units, in which float32 loses nothing. Devices work in these where they can."""

import dataclasses

import jax
import numpy as np

from jaxpi.calibration.calibration import Calibration, Estimate
from jaxpi.distribution.tails import Tails

_FARTHEST_FROM_ZERO = 256
_UNITS = (1e-12, 1e12)


def standardised(calibration: Calibration) -> Calibration:
    """In float32, for latent values with no offset or unit. It cannot size a region."""
    unit, tails = np.ones_like(calibration.unit), calibration.tails
    bare = dataclasses.replace(
        calibration,
        offset=0 * unit,
        unit=unit,  # type: ignore[arg-type]
        tails=tails and Tails(tails.df, tails.residual[:1], tails.corr[:1]),
        output_names=None,
        warp=None,
    )
    return jax.tree.map(lambda array: np.asarray(array, np.float32), bare)


def in_own_units(calibration: Calibration, estimate: Estimate) -> Estimate:
    """A standardised estimate that is on the host, in float64."""
    mean, std, corr = (np.asarray(array, float) for array in estimate)
    offset, unit = np.asarray(calibration.offset), np.asarray(calibration.unit)
    return Estimate._make([offset + unit * mean, unit * std, corr])


def fits_float32(calibration: Calibration) -> bool:
    """Whether the outputs keep their precision in float32, in their own units."""
    origin, unit, warp = calibration.offset, calibration.unit, calibration.warp
    origins, units = np.abs(origin), np.abs(unit)
    if warp is not None:
        origins, units = np.abs([origin, warp.origin]), np.abs([unit, warp.unit])
    ordinary = (units > _UNITS[0]) & (units < _UNITS[1])
    return bool((ordinary & (origins < _FARTHEST_FROM_ZERO * units)).all())
