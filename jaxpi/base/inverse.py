"""Invert one positive definite matrix, through LAPACK."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float


def inverse_root(matrix: Float[Array, "rows rows"]) -> Float[Array, "rows rows"]:
    """The lower triangular B for which Bᵀ B is the inverse."""
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(lower, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
