"""Kernels that find the leaf each row reaches in each tree."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt32

from jaxpi.forest.arrays import SWEEP_BLOCK, Forest, child_shift, take


def sweep_then_walk(
    forest: Forest, keys: Int32[Array, "rows features"], missing: bool
) -> UInt32[Array, "trees rows"]:
    """The CPU kernel: one tree at a time, over a tile of rows that stays in cache.

    The *sweep* passes over a tree's highest splits in order, moving the rows that sit at each.
    It needs no gather, so it vectorises, but it pays for every split. The *walk* then follows
    each row down the short, bushy subtrees that remain.

    `missing=False` promises that no input is NaN, which saves an operation at each split.
    """
    rows, n_features = keys.shape
    columns = keys.T
    flat = keys.ravel()
    row_start = jnp.arange(rows, dtype=jnp.uint32) * n_features

    def tree_leaves(tree: tuple) -> Array:
        split, child, threshold, split_node, sweep_blocks, walk_steps = tree

        def sweep(block: Array, node: Array) -> Array:
            for offset in range(SWEEP_BLOCK):
                k = block * SWEEP_BLOCK + offset
                here = _at(split_node, k)
                word = _at(split, here)
                column = _at(columns, _feature(forest, word))
                right = _goes_right(column, _at(threshold, here), word, missing)
                left_child = (2 * k + 1).astype(jnp.uint32)
                node = lax.select(node == here, left_child + right, node)
            return node

        def walk(_: Array, node: Array) -> Array:
            word = take(split, node)
            key = take(flat, row_start + _feature(forest, word))
            left_child = word >> child_shift(n_features) if child is None else take(child, node)
            return left_child + _goes_right(key, take(threshold, node), word, missing)

        node = lax.fori_loop(jnp.int32(0), sweep_blocks, sweep, jnp.zeros(rows, jnp.uint32))
        return lax.fori_loop(jnp.int32(0), walk_steps, walk, node)

    return lax.map(
        tree_leaves,
        (
            forest.split,
            forest.child,
            forest.threshold,
            forest.split_node,
            forest.sweep_blocks,
            forest.walk_steps,
        ),
    )


def walk_all_trees(
    forest: Forest, keys: Int32[Array, "rows features"], missing: bool
) -> UInt32[Array, "trees rows"]:
    """Every tree and row at once, a level a step: for accelerators, and for a few rows."""
    rows, n_features = keys.shape
    trees, nodes = forest.split.shape
    tree_start = jnp.arange(trees, dtype=jnp.uint32)[:, None] * nodes
    row_start = jnp.arange(rows, dtype=jnp.uint32)[None, :] * n_features

    def walk(_: Array, node: Array) -> Array:
        index = tree_start + node
        word = take(forest.split.ravel(), index)
        key = take(keys.ravel(), row_start + _feature(forest, word))
        if forest.child is None:
            left_child = word >> child_shift(n_features)
        else:
            left_child = take(forest.child.ravel(), index)
        return left_child + _goes_right(key, take(forest.threshold.ravel(), index), word, missing)

    return lax.fori_loop(jnp.int32(0), forest.depth, walk, jnp.zeros((trees, rows), jnp.uint32))


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _feature(forest: Forest, word: Array) -> Array:
    return (word & jnp.uint32((1 << child_shift(forest.n_features)) - 1)) >> 1


def _goes_right(key: Array, threshold: Array, word: Array, missing: bool) -> Array:
    if missing:
        # Adding one to both sides changes nothing, except that NaN's key wraps round to the left.
        nan_goes_left = (word & 1).astype(jnp.int32)
        key, threshold = key + nan_goes_left, threshold + nan_goes_left
    return (key > threshold).astype(jnp.uint32)
