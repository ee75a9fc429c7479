"""Find the leaf that each row reaches in each tree."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt, UInt32

from jaxpi.members.trees.addressing import SWEEP_BLOCK, bounded, child_shift, take

if TYPE_CHECKING:
    from jaxpi.members.trees.forest import Forest

# With more splits in one fused step, their constants would not fit the vector registers.
_SPLITS_AT_ONCE = SWEEP_BLOCK // 2
_MOST_NODES_A_ROW_TO_UNPACK = 4


def sweep_then_walk(
    forest: "Forest", columns: Int32[Array, "features rows"], missing: bool
) -> UInt[Array, "trees rows"]:
    """For a CPU: one tree at a time, over a tile of rows that stays in cache.

    The *sweep* passes over a tree's highest splits in order, moving the rows that sit at each.
    It needs no gather, so it vectorises, but it pays for every split. The *walk* then follows
    each row down the short, bushy subtrees that remain.

    `missing=False` promises that no input is NaN, which saves an operation at each split.
    """
    rows = columns.shape[1]
    trees, nodes = forest.split.shape

    def tree_leaves(tree: Array) -> Array:
        root = tree * nodes

        def sweep(step: Array, node: Array) -> Array:
            for offset in range(_SPLITS_AT_ONCE):
                k = step.astype(jnp.uint32) * _SPLITS_AT_ONCE + offset
                here = _at(forest.split_node, tree * (nodes // 2) + k)
                word, threshold = _at(forest.split, root + here), _at(forest.threshold, root + here)
                column = lax.dynamic_index_in_dim(columns, _feature(forest, word), keepdims=False)
                child = 2 * k + 1 + _goes_right(column, threshold, word, missing)
                node = lax.select(node == here, child, node)
            return node

        sweeps = _at(forest.sweep_blocks, tree) * (SWEEP_BLOCK // _SPLITS_AT_ONCE)
        node = lax.fori_loop(jnp.int32(0), sweeps, sweep, jnp.zeros(rows, jnp.uint32))
        # At half the size, all the trees' leaves are likelier to stay in the cache.
        node = node.astype(jnp.uint16) if nodes <= 1 << 16 else node
        step = _step_in(forest, tree, columns, missing)
        return lax.fori_loop(
            jnp.int32(0), _at(forest.walk_steps, tree), lambda _, n: step(n).astype(n.dtype), node
        )

    return lax.map(tree_leaves, jnp.arange(trees, dtype=jnp.uint32))


def walk_all_trees(
    forest: "Forest", columns: Int32[Array, "features rows"], missing: bool
) -> UInt32[Array, "trees rows"]:
    """Every tree and row at once, a level a step: for accelerators, and for a few rows."""
    trees, nodes = forest.split.shape
    roots = jnp.arange(trees, dtype=jnp.uint32)[:, None] * nodes

    def walk(_: Array, node: Array) -> Array:
        return _step(forest, columns, roots + node, missing)

    start = jnp.zeros((trees, columns.shape[1]), jnp.uint32)
    return lax.fori_loop(jnp.int32(0), forest.depth, walk, start)


def _step_in(
    forest: "Forest", tree: Array, columns: Int32[Array, "features rows"], missing: bool
) -> Callable[[Array], Array]:
    """`_step` for one tree. Enough rows repay unpacking its nodes, which makes a step one pass."""
    nodes, rows = forest.split.shape[1], columns.shape[1]
    if nodes > _MOST_NODES_A_ROW_TO_UNPACK * rows:
        return lambda node: _step(forest, columns, tree * nodes + node, missing)
    word, threshold = forest.split[tree], forest.threshold[tree]
    left_child = (
        word >> child_shift(forest.n_features) if forest.child is None else forest.child[tree]
    )
    start = _feature(forest, word) * rows

    def step(node: Array) -> Array:
        node = bounded(node, nodes)
        place = bounded(take(start, node) + lax.iota(jnp.uint32, rows), columns.size)
        key = take(columns.ravel(), place)
        right = _goes_right(key, take(threshold, node), take(word, node), missing)
        return take(left_child, node) + right

    return step


def _step(
    forest: "Forest",
    columns: Int32[Array, "features rows"],
    slot: UInt32[Array, "... rows"],
    missing: bool,
) -> Array:
    """The child that each row goes to from a node, given as its place among all trees' nodes."""
    row = lax.broadcasted_iota(jnp.uint32, slot.shape, slot.ndim - 1)
    word = take(forest.split.ravel(), slot)
    key = take(columns.ravel(), _feature(forest, word) * columns.shape[1] + row)
    if forest.child is None:
        left_child = word >> child_shift(forest.n_features)
    else:
        left_child = take(forest.child.ravel(), slot)
    return left_child + _goes_right(key, take(forest.threshold.ravel(), slot), word, missing)


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array.ravel(), index, keepdims=False)


def _feature(forest: "Forest", word: Array) -> Array:
    return (word & jnp.uint32((1 << child_shift(forest.n_features)) - 1)) >> 1


def _goes_right(key: Array, threshold: Array, word: Array, missing: bool) -> Array:
    if missing:
        # Adding one to both sides changes nothing, except that NaN's key wraps round to the left.
        nan_goes_left = (word & 1).astype(jnp.int32)
        key, threshold = key + nan_goes_left, threshold + nan_goes_left
    return (key > threshold).astype(jnp.uint32)
