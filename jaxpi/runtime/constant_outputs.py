"""Goals on an output that never varied in training.

It is predicted with a negligible spread, which would still give an even chance to a goal that
ends on its value, or a hair from it.
"""

import numpy as np

from jaxpi.acquisition.goals import Goals, parse_goals
from jaxpi.calibration.calibration import Calibration
from jaxpi.tables.scaling import constant_unit


def constant_values(calibration: Calibration) -> np.ndarray:
    """Each output's one value, or NaN if it varied."""
    latent, warp = np.asarray(calibration.offset), calibration.warp
    values = latent if warp is None else warp.outputs(latent)
    return np.where(calibration.unit == constant_unit(latent), values, np.nan)


def clear_of_constants(goals: Goals, calibration: Calibration) -> Goals:
    """The same goals, but each on a constant is plainly met or plainly missed."""
    values = constant_values(calibration)
    if np.isnan(values).all():
        return goals
    box, cleared = parse_goals(goals, calibration.output_names, len(values)), dict(goals)
    for name, value, low, high in zip(goals, values[box.outputs], box.low, box.high, strict=True):
        if low <= value <= high:
            cleared[name] = (None, None)
        elif value < low:
            cleared[name] = (max(low, value + constant_unit(value)), None)
        elif value > high:
            cleared[name] = (None, min(high, value - constant_unit(value)))
    return cleared
