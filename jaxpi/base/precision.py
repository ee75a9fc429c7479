"""Move between NumPy's float64 and whatever precision JAX is tracing in."""

import contextlib
import math
from collections.abc import Iterator
from types import ModuleType
from typing import Literal, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpi.base.devices import on_cpu
from jaxpi.base.foreign import unmasked
from jaxpi.base.forking import is_forked, refuse_if_forked

_Tree = TypeVar("_Tree")

ALIGNMENT = 64
"""In bytes. JAX's CPU uses an array that is aligned so without a copy."""

_FEWEST_VALUES_TO_ALIGN = 1 << 14


@contextlib.contextmanager
def float64_now() -> Iterator[None]:
    """Compute in float64, on the CPU and at once, even inside a caller's trace. For this thread."""
    refuse_if_forked()
    with jax.enable_x64(True), jax.core.eval_context(), on_cpu():
        yield


def is_traced(tree: object) -> bool:
    if isinstance(tree, float | np.ndarray):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace_of(array: object) -> ModuleType:
    """NumPy for a NumPy array, and `jax.numpy` for any other."""
    return np if isinstance(array, np.ndarray) else jnp


def as_floats(values: object) -> Array:
    """A float64 NumPy array, unless the values are traced."""
    if is_traced(values):
        return jnp.asarray(values, float)
    return cast(Array, np.asarray(unmasked(values), np.float64))


def as_float32(x: np.ndarray, order: Literal["C", "F"], copy: bool) -> np.ndarray:
    """`x.astype`, but a large result is aligned."""
    ready = x.dtype == np.float32 and x.flags[order] and not copy
    if ready or x.size < _FEWEST_VALUES_TO_ALIGN:
        return x.astype(np.float32, order=order, copy=copy)
    aligned = aligned_empty(x.shape, np.dtype(np.float32), order)
    np.copyto(aligned, x, casting="unsafe")
    return aligned


def aligned_empty(
    shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> np.ndarray:
    memory = np.empty(math.prod(shape) * dtype.itemsize + ALIGNMENT, np.uint8)
    return np.ndarray(shape, dtype, memory.data, -memory.ctypes.data % ALIGNMENT, order=order)


def on_device(tree: _Tree) -> _Tree:
    """Move arrays to JAX at once. A forked worker cannot, but must still be able to unpickle."""
    if is_forked():
        return tree
    with jax.core.eval_context():
        return jax.device_put(tree)
