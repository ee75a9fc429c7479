"""From leaves to the trees' predictions, and to their mean and covariance."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, UInt32

from jaxpi.forest.arrays import Forest, take

_TREE_BLOCK = 8

Moments = tuple[Float[Array, "rows outputs"], Float[Array, "rows outputs outputs"]]


def tree_values(
    forest: Forest, leaves: UInt32[Array, "trees rows"]
) -> Float[Array, "rows trees outputs"]:
    """Each tree's prediction for each row."""
    trees = jnp.arange(forest.n_trees, dtype=jnp.uint32)
    return _gather(forest, trees, leaves).transpose(2, 0, 1)


def centre(values: Float[Array, "rows trees outputs"]) -> tuple[Array, Array]:
    """The trees' mean, and their deviations from it: exactly zero where all of them agree."""
    shifted = values - values[:, :1]
    mean = shifted.mean(axis=1, keepdims=True)
    return (values[:, :1] + mean)[:, 0], shifted - mean


def product_moments(values: Float[Array, "rows trees outputs"]) -> Moments:
    """Mean and sample covariance by a matrix product: for accelerators, and for many outputs."""
    mean, deviations = centre(values)
    scatter = jnp.einsum("rti,rtj->rij", deviations, deviations, precision="highest")
    return mean, scatter / (values.shape[1] - 1)


def running_moments(forest: Forest, leaves: UInt32[Array, "trees rows"]) -> Moments:
    """Mean and sample covariance, summed over blocks of trees with rows as the vector axis."""
    n_trees, rows = leaves.shape
    outputs = forest.n_outputs
    in_block = jnp.arange(_TREE_BLOCK, dtype=jnp.uint32)

    def add_block(block: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shift, first, second = sums
        trees = block.astype(jnp.uint32) * _TREE_BLOCK + in_block
        real = jnp.minimum(trees, n_trees - 1)
        # The branch is always taken. It stops XLA from repeating the gather in each sum below.
        values = lax.cond(
            forest.depth >= 0,
            lambda: _gather(forest, real, take(leaves, real)),
            lambda: jnp.zeros((_TREE_BLOCK, outputs, rows), jnp.float32),
        )
        # Sums about a point near the mean do not cancel.
        shift = jnp.where(block == 0, _pairwise_mean(values), shift)
        for offset in range(_TREE_BLOCK):
            deviation = values[offset] - shift
            if n_trees % _TREE_BLOCK:
                deviation = jnp.where(trees[offset] < n_trees, deviation, 0)
            first += deviation
            second += deviation[:, None] * deviation[None]
        return shift, first, second

    zeros = jnp.zeros((outputs, rows), jnp.float32)
    start = (zeros, zeros, jnp.zeros((outputs, outputs, rows), jnp.float32))
    shift, first, second = lax.fori_loop(0, -(-n_trees // _TREE_BLOCK), add_block, start)
    covariance = (second - first[:, None] * first[None] / n_trees) / (n_trees - 1)
    return (shift + first / n_trees).T, covariance.transpose(2, 0, 1)


def _gather(
    forest: Forest, trees: UInt32[Array, " trees"], leaves: UInt32[Array, "trees rows"]
) -> Float[Array, "trees outputs rows"]:
    _, outputs, nodes = forest.value.shape
    start = (trees[:, None] * outputs + jnp.arange(outputs, dtype=jnp.uint32)[None]) * nodes
    return take(forest.value.ravel(), start[:, :, None] + leaves[:, None, :])


def _pairwise_mean(values: Array) -> Array:
    """The mean over the first axis, exact where its entries are equal."""
    parts = list(values)
    while len(parts) > 1:
        parts = [(a + b) / 2 for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
