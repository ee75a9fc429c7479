"""From leaves to the trees' predictions, and to their mean and covariance."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, UInt, UInt32

from jaxpi.members.ensemble import Moments
from jaxpi.members.trees.addressing import bounded, take

if TYPE_CHECKING:
    from jaxpi.members.trees.forest import Forest

_TREE_BLOCK = 4
# Among so few, any one tree is near enough to the mean.
_FEW_TREES = 8


def tree_values(
    forest: "Forest", leaves: UInt[Array, "trees rows"]
) -> Float[Array, "rows trees outputs"]:
    """Each tree's prediction for each row."""
    trees = jnp.arange(forest.n_members, dtype=jnp.uint32)
    return _gather(forest, trees, leaves).transpose(2, 0, 1)


def running_moments(forest: "Forest", leaves: UInt[Array, "trees rows"]) -> Moments:
    """Mean and sample covariance, summed over blocks of trees with rows as the vector axis."""
    n_trees, rows = leaves.shape
    outputs = forest.n_outputs

    def values_of(trees: UInt32[Array, " block"]) -> Float[Array, "block outputs rows"]:
        trees = jnp.minimum(trees, n_trees - 1)
        return _gather(forest, trees, take(leaves, trees))

    # Sums about a point near the mean do not cancel. Where the trees agree, this point is exact.
    sample = list(values_of(jnp.arange(4 if n_trees > _FEW_TREES else 1, dtype=jnp.uint32)))
    while len(sample) > 1:
        sample = [(a + b) / 2 for a, b in zip(sample[::2], sample[1::2], strict=True)]
    (shift,) = sample

    def add_block(block: Array, sums: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        first, triangle = sums
        trees = block.astype(jnp.uint32) * _TREE_BLOCK + jnp.arange(_TREE_BLOCK, dtype=jnp.uint32)
        # The branch is always taken. It stops XLA from repeating the gather in each sum below.
        deviations = lax.cond(
            forest.depth >= 0,
            lambda: values_of(trees) - shift[None],
            lambda: jnp.zeros((_TREE_BLOCK, outputs, rows), jnp.float32),
        )
        if n_trees % _TREE_BLOCK:
            deviations = jnp.where((trees < n_trees)[:, None, None], deviations, 0)
        for offset in range(_TREE_BLOCK):
            one = lax.index_in_dim(deviations, offset, keepdims=False)
            first += one
            triangle = [row + one[j : j + 1] * one[: j + 1] for j, row in enumerate(triangle)]
        return first, triangle

    zeros = [jnp.zeros((j + 1, rows), jnp.float32) for j in range(outputs)]
    blocks: int | Array = -(-n_trees // _TREE_BLOCK)
    if n_trees <= _TREE_BLOCK:
        # XLA would inline a loop that it knows to run once, and then not vectorise the sums.
        blocks = (forest.depth >= 0).astype(jnp.int32)
    first, triangle = lax.fori_loop(0, blocks, add_block, (zeros[-1], zeros))
    low, high = np.sort(np.indices((outputs, outputs)), axis=0)
    second = take(jnp.concatenate(triangle), jnp.asarray(high * (high + 1) // 2 + low, jnp.uint32))
    covariance = (second - first[:, None] * first[None] / n_trees) / (n_trees - 1)
    return Moments((shift + first / n_trees).T, covariance.transpose(2, 0, 1))


def _gather(
    forest: "Forest", trees: UInt32[Array, " trees"], leaves: UInt[Array, "trees rows"]
) -> Float[Array, "trees outputs rows"]:
    n_trees, nodes, outputs = forest.value.shape
    start = trees[:, None] * (nodes * outputs) + jnp.arange(outputs, dtype=jnp.uint32)[None]
    # Neither bound changes an index. Together they spare each one a clamp.
    start = jnp.minimum(start, (n_trees - 1) * nodes * outputs + outputs - 1)
    leaves = bounded(leaves, nodes)
    return take(
        forest.value.ravel(), start[:, :, None] + leaves[:, None, :].astype(jnp.uint32) * outputs
    )
