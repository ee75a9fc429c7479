"""The paper's four estimates of the correlation between outputs' errors."""

from typing import Literal, get_args

import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxpi.distribution.covariance import SMALLEST_STD, Matrix, split_covariance
from jaxpi.distribution.elimination import SMALLEST_PIVOT, diagonal, eliminate, identity_like, outer

Correlation = Literal["bootstrap", "independent", "training", "jackknife", "raw"]
CORRELATIONS: tuple[Correlation, ...] = get_args(Correlation)


_LARGEST_JACKKNIFE_CORRELATION = 0.999


def jackknife_correlation(cov: Matrix) -> Matrix:
    """The correlation of a jackknife covariance, which is too noisy to be valid as it stands.

    As in the authors' code, an entry outside ±0.999 becomes 0, and a matrix that is not positive
    definite becomes the identity. So does an entry whose variances are not both positive.
    """
    identity, variance = identity_like(cov), diagonal(cov)
    positive = variance > 0
    corr = cov / outer(jnp.sqrt(jnp.where(positive, variance, 1)))
    credible = positive[..., :, None] & positive[..., None, :] & (identity == 0)
    corr = jnp.where(credible & (jnp.abs(corr) <= _LARGEST_JACKKNIFE_CORRELATION), corr, identity)
    definite = jnp.all(eliminate(corr).pivots > SMALLEST_PIVOT, axis=-1)
    return jnp.where(definite[..., None, None], corr, identity)


def column_correlation(values: Float[Array, "rows outputs"]) -> Float[Array, "outputs outputs"]:
    """Pearson correlation of columns, each pair over the rows where neither is NaN."""
    known = (~jnp.isnan(values)).astype(values.dtype)
    filled = jnp.where(known > 0, values, 0)

    def pair_mean(a: Array, b: Array) -> Array:
        counts = jnp.matmul(known.T, known, precision="highest")
        return jnp.matmul(a.T, b, precision="highest") / jnp.maximum(counts, 1)

    mean = pair_mean(filled, known)
    spread = jnp.sqrt(jnp.maximum(pair_mean(filled**2, known) - mean**2, SMALLEST_STD**2))
    corr = (pair_mean(filled, filled) - mean * mean.T) / (spread * spread.T)
    return nearest_correlation(jnp.where(identity_like(corr) > 0, 1, corr))


def nearest_correlation(matrix: Float[Array, "outputs outputs"]) -> Float[Array, "outputs outputs"]:
    """Drop negative eigenvalues, which pairs estimated on different rows can leave."""
    # A study maps this over its trials, and LAPACK on a batch can hang. The lambda hides
    # eigh's keyword defaults, which sequential_vmap would trace.
    eigenvalues, vectors = sequential_vmap(lambda one: jnp.linalg.eigh(one))(matrix)
    kept = vectors * jnp.maximum(eigenvalues, 0)[None]
    return split_covariance(jnp.matmul(kept, vectors.T, precision="highest")).corr
