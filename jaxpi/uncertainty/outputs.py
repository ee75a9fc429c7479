"""Checks on the arguments that name outputs and levels."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from jaxpi.base.wording import nearest_hint
from jaxpi.uncertainty.rowwise import as_floats, is_traced

OutputNames = tuple[Hashable, ...] | None


def output_index(output: Any, names: OutputNames, count: int) -> int:
    """The position of an output given by name or by position."""
    if names is not None and output in names:
        return names.index(output)
    if isinstance(output, Integral) and not isinstance(output, bool):
        if -count <= int(output) < count:
            return int(output) % count
        raise ValueError(f"There is no output {output}: the outputs run from 0 to {count - 1}.")
    if names is None:
        raise ValueError(
            f"There is no output {output!r}: these outputs have no names. Use positions 0 to "
            f"{count - 1}, or fit on a DataFrame."
        )
    raise ValueError(f"There is no output {output!r}. {nearest_hint(output, names)}")


def output_indices(outputs: Sequence[Any], names: OutputNames, count: int) -> tuple[int, ...]:
    """The positions of one or more distinct outputs."""
    indices = tuple(output_index(output, names, count) for output in outputs)
    if not indices:
        raise ValueError("Name at least one output.")
    if len(set(indices)) < len(indices):
        raise ValueError(f"{list(outputs)} names the same output twice.")
    return indices


def checked_level(level: Any) -> Any:
    """One probability, strictly between 0 and 1."""
    value = as_floats(level)
    if np.ndim(value) or not (is_traced(value) or 0 < value < 1):
        raise ValueError(f"level must be one number between 0 and 1, such as 0.95; got {level!r}.")
    return value
