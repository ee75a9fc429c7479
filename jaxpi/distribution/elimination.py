"""Cholesky factors of small correlation matrices, which never fail on a singular one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

SMALLEST_PIVOT = 1e-6
_MOST_STEPS_TO_UNROLL = 6


class Elimination(NamedTuple):
    """The state after eliminating the leading outputs.

    Attributes:
        factor: Their columns of the lower Cholesky factor.
        pivots: The variance of each, given those before it.
        white: Their residuals, decorrelated and scaled to variance 1.
        remainder: The covariance of the other outputs given them.
        unexplained: The other outputs' residuals, less what they predict.
    """

    factor: Float[Array, "*rows outputs steps"]
    pivots: Float[Array, "*rows steps"]
    white: Float[Array, "*rows steps"]
    remainder: Float[Array, "*rows outputs outputs"]
    unexplained: Float[Array, "*rows outputs"]


def eliminate(
    corr: Float[Array, "*rows outputs outputs"],
    residual: Float[Array, "*rows outputs"] | None = None,
    steps: int | None = None,
) -> Elimination:
    """Gaussian elimination of the first `steps` outputs, by default all."""
    outputs = corr.shape[-1]
    steps = outputs if steps is None else steps
    residual = jnp.zeros(corr.shape[:-1], corr.dtype) if residual is None else residual
    position = jnp.broadcast_to(jnp.arange(outputs), residual.shape)

    def step(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], tuple]:
        matrix, left = state
        pivot = jnp.maximum(matrix[..., j, j], SMALLEST_PIVOT)
        root = jnp.sqrt(pivot)[..., None]
        column = jnp.where(position > j, matrix[..., j] / root, jnp.where(position == j, root, 0))
        white = left[..., j, None] / root
        matrix = matrix - column[..., :, None] * column[..., None, :]
        return (matrix, left - column * white), (column, pivot, white[..., 0])

    unroll = steps <= _MOST_STEPS_TO_UNROLL
    (remainder, unexplained), parts = lax.scan(
        step, (corr, residual), jnp.arange(steps), unroll=unroll
    )
    factor, pivots, white = (jnp.moveaxis(part, 0, -1) for part in parts)
    return Elimination(factor, pivots, white, remainder, unexplained)


def measured_distance(
    corr: Float[Array, "*rows outputs outputs"], residual: Float[Array, "*rows outputs"]
) -> tuple[Float[Array, "*rows"], Float[Array, "*rows"], Float[Array, "*rows"]]:
    """Squared Mahalanobis distance, log determinant and count of the residuals that are not NaN."""
    measured = ~jnp.isnan(residual)
    pair = measured[..., :, None] & measured[..., None, :]
    state = eliminate(jnp.where(pair, corr, identity_like(corr)), jnp.where(measured, residual, 0))
    return (
        jnp.sum(state.white**2, axis=-1),
        jnp.sum(jnp.log(state.pivots), axis=-1),
        jnp.sum(measured, axis=-1, dtype=residual.dtype),
    )


def identity_like(matrix: Float[Array, "*rows outputs outputs"]) -> Array:
    return jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)


def diagonal(matrix: Float[Array, "*rows outputs outputs"]) -> Float[Array, "*rows outputs"]:
    # A CPU takes a stride in its step, where `jnp.diagonal` would gather.
    *rows, size, _ = matrix.shape
    return lax.slice_in_dim(matrix.reshape(*rows, size * size), 0, None, size + 1, axis=len(rows))


def outer(vector: Float[Array, "*rows outputs"]) -> Float[Array, "*rows outputs outputs"]:
    return vector[..., :, None] * vector[..., None, :]
