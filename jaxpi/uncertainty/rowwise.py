"""Run a kernel over the rows of a prediction, whether it holds JAX or NumPy arrays.

JAX arrays stay in JAX, at the caller's precision. NumPy arrays, which the estimator returns, go
through the same kernel in float64 and in padded batches, and come back as NumPy arrays.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxpi.base.forking import refuse_if_forked
from jaxpi.forest.buckets import batch_bucket, pad_rows

_LARGEST_BATCH = 2048


@contextlib.contextmanager
def float64_now() -> Iterator[None]:
    """Compute in float64 and at once, even inside a caller's trace. It affects this thread only."""
    refuse_if_forked()
    with jax.enable_x64(True), jax.core.eval_context():
        yield


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace_of(array: Any) -> Any:
    """NumPy for a NumPy array, and `jax.numpy` for any other."""
    return np if isinstance(array, np.ndarray) else jnp


def as_floats(values: Any) -> Any:
    """A float64 NumPy array, unless the values are traced."""
    if is_traced(values):
        return jnp.asarray(values, float)
    return np.asarray(values, np.float64)


def over_rows(
    kernel: Callable[..., Any],
    prediction: Any,
    per_row: Sequence[Any] = (),
    shared: Sequence[Any] = (),
    **static: Any,
) -> Any:
    """Call `kernel(prediction, *per_row, *shared, **static)` with a single axis of rows.

    Each array of `per_row` has one trailing axis of its own, and broadcasts with the prediction.
    """
    if prediction.tails is not None and np.ndim(prediction.tails.df):
        # vmap and scan stack whole predictions, tails included.
        rows = [jnp.broadcast_to(a, (*prediction.mean.shape[:-1], a.shape[-1])) for a in per_row]
        return jax.vmap(lambda p, r: over_rows(kernel, p, r, shared, **static))(prediction, rows)

    on_host = isinstance(prediction.mean, np.ndarray)
    on_host = on_host and not is_traced((prediction, per_row, shared))
    xp: Any = np if on_host else jnp
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in (prediction.mean, *per_row)))

    def flatten(array: Any, own_axes: int = 1) -> Any:
        own = array.shape[array.ndim - own_axes :]
        return xp.broadcast_to(xp.asarray(array, float), shape + own).reshape(-1, *own)

    def call(mean: Any, std: Any, corr: Any, *others: Any) -> Any:
        flat = dataclasses.replace(prediction, mean=mean, std=std, corr=corr, output_names=None)
        return _compiled(kernel, tuple(static))(flat, *others, *shared, **static)

    arrays = [flatten(prediction.mean), flatten(prediction.std), flatten(prediction.corr, 2)]
    arrays += [flatten(array) for array in per_row]
    result = in_batches(call, arrays) if on_host else call(*arrays)
    return jax.tree.map(lambda array: array.reshape(shape + array.shape[1:]), result)


def in_batches(function: Callable[..., Any], arrays: Sequence[np.ndarray]) -> Any:
    """Apply a compiled row-wise function to NumPy arrays, in float64 and in padded batches."""
    rows = len(arrays[0])
    size = batch_bucket(rows, _LARGEST_BATCH)
    with float64_now():
        parts = [
            jax.device_get(function(*(pad_rows(a[start : start + size], size) for a in arrays)))
            for start in range(0, max(rows, 1), size)
        ]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:rows], *parts)


@functools.cache
def _compiled(kernel: Callable[..., Any], static_names: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(kernel, static_argnames=static_names)
