"""Invert one positive definite matrix, through LAPACK."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float


def lower_root(matrix: Float[Array, "rows rows"]) -> Float[Array, "rows rows"]:
    """The Cholesky factor."""
    # LAPACK reads by column. Untransposed, XLA would store the steps before it by column too.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


def inverse_root(matrix: Float[Array, "rows rows"]) -> Float[Array, "rows rows"]:
    """The lower triangular B for which Bᵀ B is the inverse."""
    lower = lower_root(matrix)
    return solve_triangular(lower, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def root_and_inverse(matrix: Float[Array, "rows rows"]) -> tuple[Array, Array]:
    """`inverse_root`, and the inverse. On a CPU, XLA takes three times as long over Bᵀ B."""
    lower = lower_root(matrix)
    root = solve_triangular(lower, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    return root, solve_triangular(lower, root, lower=True, trans=1).T
