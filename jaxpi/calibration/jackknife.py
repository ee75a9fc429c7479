"""The jackknife covariance of a bagged ensemble's *mean*: not a prediction interval.

Both estimates are quadratic forms Dᵀ G D in the centred member predictions D. The matrix G depends
on the bags alone, so the cost for a candidate does not grow with the training rows.
Reference: Folie and Hutchinson (2022), appendix C, after Wager, Hastie and Efron (2014).
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

JackknifeMethod = Literal["average", "infinitesimal", "after_bootstrap"]


@jax.jit(static_argnames="method")
def jackknife_matrix(
    counts: Float[Array, "trees units"],
    n_units: Float[Array, ""],
    method: JackknifeMethod = "average",
) -> Float[Array, "trees trees"]:
    """G, from how often each bag drew each of `n_units` rows or groups. Padding is all zeros."""
    trees = len(counts)
    # 1 for the paper's bags, which draw as many rows as there are.
    rate = counts.sum() / (trees * n_units)
    # The paper prints (N - 1) / B; its authors ran this, the mean over trees rather than the sum.
    noise = (n_units - 1) / trees**2 * jnp.eye(trees, dtype=counts.dtype)

    # D sums to zero over trees, so padding adds nothing and centring only limits rounding.
    def gram(weights: Array) -> Array:
        weights = weights - weights.mean(axis=0, keepdims=True)
        return jnp.matmul(weights, weights.T, precision="highest")

    infinitesimal = gram(counts) / trees**2 - rate * noise
    left_out = (counts == 0).astype(counts.dtype)
    shares = left_out / jnp.maximum(left_out.sum(axis=0, keepdims=True), 1)
    after_bootstrap = (n_units - 1) / n_units * gram(shares) - jnp.expm1(rate) * noise
    return {
        "infinitesimal": infinitesimal,
        "after_bootstrap": after_bootstrap,
        "average": (infinitesimal + after_bootstrap) / 2,
    }[method]


def jackknife_covariance(
    deviations: Float[Array, "rows trees outputs"], matrix: Float[Array, "trees trees"]
) -> Float[Array, "rows outputs outputs"]:
    """Dᵀ G D for each row. The bias correction can leave a variance negative."""
    weighted = jnp.einsum("st,rtj->rsj", matrix, deviations, precision="highest")
    cov = jnp.einsum("rsi,rsj->rij", deviations, weighted, precision="highest")
    return (cov + cov.swapaxes(1, 2)) / 2
