"""Padded sizes. JAX compiles once for each shape, so sizes are rounded up to a few."""

import numpy as np

_FEWEST_TRAINING_ROWS = 256


def power_of_two(size: int) -> int:
    """The smallest power of two that is at least `size`."""
    return 1 << max(int(size) - 1, 0).bit_length()


def training_bucket(rows: int) -> int:
    """The padded length of anything that has an entry for each training row."""
    return max(_FEWEST_TRAINING_ROWS, power_of_two(rows))


def batch_bucket(rows: int, largest: int) -> int:
    """The padded length of a batch of candidates: 8, 128, 2048, ... and at most `largest`."""
    size = 8
    while size < rows:
        size *= 16
    return min(size, largest)


def pad_rows(array: np.ndarray, rows: int, fill: float | None = None) -> np.ndarray:
    """Lengthen the first axis to `rows`, with `fill` or else with copies of the last row."""
    if len(array) == rows:
        return array
    padded = np.empty_like(array, shape=(rows, *array.shape[1:]), subok=False)
    padded[: len(array)] = array
    if fill is None:
        padded[len(array) :] = array[-1] if len(array) else 0
    else:
        padded[len(array) :] = fill
    return padded
