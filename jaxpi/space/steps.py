"""Count in steps exactly, so that three steps of 0.05 are 0.15."""

import math
from fractions import Fraction

import numpy as np

# Of a step. A limit that is this close to one is on it.
_SLACK = 1e-7


def as_fraction(number: float) -> Fraction:
    """What the number was probably meant to be: 1/20 for 0.05, and 1/3 for 1 / 3."""
    simple = Fraction(float(number)).limit_denominator(10_000)
    return simple if math.isclose(simple, number, rel_tol=1e-14) else Fraction(f"{number:.15g}")


def stepped(origin: float, step: float, steps: np.ndarray) -> np.ndarray:
    """The floats nearest to origin + steps × step."""
    start, stride = as_fraction(origin), as_fraction(step)
    scale = math.lcm(start.denominator, stride.denominator)
    values = float(stride * scale) * steps
    if start:
        values += float(start * scale)
    values /= float(scale)
    return values


def steps_between(low: float, high: float, step: float) -> tuple[int, int]:
    """The least and the most whole steps from zero that are within two limits."""
    return math.ceil(low / step - _SLACK), math.floor(high / step + _SLACK)
