"""Run a function over the rows of a prediction, whether it holds JAX or NumPy arrays.

JAX arrays stay in JAX, at the caller's precision. NumPy arrays, which the estimator returns, go
through the same function in float64 and in padded batches, and come back as NumPy arrays.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpi.base.buckets import batch_bucket, pad_rows
from jaxpi.base.precision import float64_now, is_traced
from jaxpi.base.tiling import map_tiles
from jaxpi.base.traces import kept

if TYPE_CHECKING:
    from jaxpi.distribution.prediction import Prediction

_LARGEST_BATCH = 2048

_Result = TypeVar("_Result")


def over_rows(
    function: Callable[..., _Result],
    prediction: "Prediction",
    per_row: Sequence[Array | np.ndarray] = (),
    shared: Sequence[object] = (),
    **static: Hashable,
) -> _Result:
    """Call `function(prediction, *per_row, *shared, **static)` with a single axis of rows.

    Each array of `per_row` has one trailing axis of its own, and broadcasts with the prediction.
    """
    latent, tails, warp = prediction.latent, prediction.tails, prediction.warp
    if (tails is not None and np.ndim(tails.df)) or (warp is not None and warp.power.ndim > 1):
        # vmap and scan stack whole predictions, with what all their rows share.
        rows = [jnp.broadcast_to(a, (*latent.mean.shape[:-1], a.shape[-1])) for a in per_row]
        return jax.vmap(lambda p, r: over_rows(function, p, r, shared, **static))(prediction, rows)

    on_host = isinstance(latent.mean, np.ndarray)
    on_host = on_host and not is_traced((prediction, per_row, shared))
    xp: ModuleType = np if on_host else jnp
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in (latent.mean, *per_row)))

    def flatten(array: Array | np.ndarray, own_axes: int = 1) -> np.ndarray:
        own = array.shape[array.ndim - own_axes :]
        return xp.broadcast_to(xp.asarray(array, float), shape + own).reshape(-1, *own)

    def call(mean: Array, std: Array, corr: Array, *others: Array) -> _Result:
        flat = dataclasses.replace(latent, mean=mean, std=std, corr=corr, output_names=None)
        return _compiled(function, tuple(static), on_host)(
            prediction._with_latent(flat), *others, *shared, **static
        )

    arrays = [flatten(latent.mean), flatten(latent.std), flatten(latent.corr, 2)]
    arrays += [flatten(array) for array in per_row]
    result = in_batches(call, arrays) if on_host else call(*map(jnp.asarray, arrays))
    return jax.tree.map(lambda array: array.reshape(shape + array.shape[1:]), result)


def in_batches(function: Callable[..., _Result], arrays: Sequence[np.ndarray]) -> _Result:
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
def _compiled(
    function: Callable[..., object], static_names: tuple[str, ...], on_host: bool
) -> jax.stages.Wrapped:
    return jax.jit(kept(function) if on_host else function, static_argnames=static_names)


def over_row_tiles(
    function: Callable[..., _Result], prediction: "Prediction", rows: int, *per_row: Array
) -> _Result:
    """Call `function(prediction, *per_row)` on so many rows at a time, to bound its memory."""
    latent = prediction.latent

    def on_tile(tile: tuple[Array, ...]) -> _Result:
        mean, std, corr, *others = tile
        part = dataclasses.replace(latent, mean=mean, std=std, corr=corr)
        return function(prediction._with_latent(part), *others)

    return map_tiles(on_tile, (latent.mean, latent.std, latent.corr, *per_row), max(1, rows))
