"""How nodes are packed, and how they are fetched."""

from jaxtyping import Array

SWEEP_BLOCK = 8
"""The unit of `Forest.sweep_blocks`, in splits. Pickled forests depend on it."""


def child_shift(n_features: int) -> int:
    """The bit of `Forest.split` at which the child starts."""
    return 1 + max(n_features - 1, 0).bit_length()


def take(table: Array, index: Array) -> Array:
    """`table[index]` without the bounds checks, which cost as much as the gather."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def bounded(index: Array, size: int) -> Array:
    """An index that is below `size` already. The mask shows the compiler that it needs no clamp."""
    return index & index.dtype.type((1 << (size - 1).bit_length()) - 1)
