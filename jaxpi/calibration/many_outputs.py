"""Mahalanobis distances with a closed-form derivative, for too many outputs to eliminate.

Differentiating an elimination would store a matrix for each of its steps.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpi.base.inverse import inverse_root
from jaxpi.distribution.elimination import diagonal, outer


@jax.custom_jvp
def distance_and_log_det(
    corr: Float[Array, "rows outputs outputs"], residual: Float[Array, "rows outputs"]
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """The squared distance and log det `corr`, which must be positive definite."""
    inverse, log_det = jax.vmap(_invert)(corr)
    return jnp.sum(inverse * outer(residual), axis=(1, 2)), log_det


@distance_and_log_det.defjvp
def _derivative(
    at: tuple[Array, Array], change: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (corr, residual), (d_corr, d_residual) = at, change
    inverse, log_det = jax.vmap(_invert)(corr)
    solved = jnp.sum(inverse * residual[:, None], axis=2)
    d_squared = 2 * jnp.sum(solved * d_residual, axis=1)
    d_squared -= jnp.sum(outer(solved) * d_corr, axis=(1, 2))
    d_log_det = jnp.sum(inverse * d_corr, axis=(1, 2))
    return (jnp.sum(solved * residual, axis=1), log_det), (d_squared, d_log_det)


# LAPACK on a batch waits on XLA's threads, and hangs if each of them is running one.
@jax.custom_batching.sequential_vmap
def _invert(matrix: Float[Array, "outputs outputs"]) -> tuple[Array, Array]:
    root = inverse_root(matrix)
    return jnp.matmul(root.T, root, precision="highest"), -2 * jnp.sum(jnp.log(diagonal(root)))
