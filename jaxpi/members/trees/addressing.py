"""How nodes are packed, and how they are fetched."""

from jaxtyping import Array

SWEEP_BLOCK = 8
"""Splits that the sweep tests in one fused step."""


def child_shift(n_features: int) -> int:
    """The bit of `Forest.split` at which the child starts."""
    return 1 + max(n_features - 1, 0).bit_length()


def take(table: Array, index: Array) -> Array:
    """`table[index]` without the bounds checks, which cost as much as the gather."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
