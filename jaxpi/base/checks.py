"""Checks on plain arguments."""

from numbers import Integral

import numpy as np
from jaxtyping import Array

from jaxpi.base.precision import as_floats, is_traced


def check_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def checked_level(level: object) -> Array:
    """One probability, strictly between 0 and 1."""
    value = as_floats(level)
    if np.ndim(value) or not (is_traced(value) or 0 < value < 1):
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95; got {level!r}.")
    return value


def directions(maximize: object, objectives: int = 1) -> np.ndarray:
    """1 for each True and -1 for each False. Python would take "min" or -1 for True as well."""
    flags = np.asarray(maximize)
    if flags.dtype.kind not in "biufO" or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"maximize must be True, or False to minimise; got {maximize!r}.")
    if flags.shape not in ((), (objectives,)):
        each = f", or one for each of {objectives} objectives" if objectives > 1 else ""
        raise ValueError(f"maximize must be one bool{each}.")
    return np.where(np.broadcast_to(flags, objectives), 1.0, -1.0)


def checked_joint(joint: object) -> bool:
    if joint not in (True, False):
        raise ValueError(
            f"joint must be True or False; got {joint!r}. An interval takes one level, as in 0.95."
        )
    return bool(joint)
