"""Checks on the arguments that name outputs."""

from collections.abc import Hashable, Sequence
from numbers import Integral

from jaxpi.base.wording import nearest_hint

OutputNames = tuple[Hashable, ...] | None


def output_index(output: Hashable, names: OutputNames, count: int) -> int:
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


def output_indices(outputs: Sequence[Hashable], names: OutputNames, count: int) -> tuple[int, ...]:
    """The positions of one or more distinct outputs."""
    indices = tuple(output_index(output, names, count) for output in outputs)
    if not indices:
        raise ValueError("Name at least one output.")
    if len(set(indices)) < len(indices):
        raise ValueError(f"{list(outputs)} names the same output twice.")
    return indices
