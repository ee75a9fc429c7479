"""Lay trees out as the padded `Forest` that the kernels run."""

from typing import Any

import jax
import numpy as np

from jaxpi.forest.arrays import MISSING_KEY, SWEEP_BLOCK, Forest, child_shift, threshold_keys
from jaxpi.forest.buckets import training_bucket
from jaxpi.model.trees import Trees

_WORD_BITS = 32
# One step of the walk takes about as long as sweeping this many splits.
_WALK_COST = 24


def export(
    trees: Trees, standardised: np.ndarray, n_features: int, n_rows: int
) -> tuple[Forest, np.ndarray]:
    """Pack `trees`, with `standardised` as their values.

    Returns the forest, and for each of its (tree, node) slots the node of `trees` that it holds.
    """
    n_trees, n_outputs = len(trees.sizes), standardised.shape[1]
    tree, roots = trees.tree_of_node, trees.roots
    left, right = trees.left + roots[tree], trees.right + roots[tree]
    is_split = trees.left >= 0
    height = _heights(roots, left, right, is_split)

    splits = np.flatnonzero(is_split)
    splits = splits[np.argsort(tree[splits] * (height.max() + 1) - height[splits], kind="stable")]
    split_counts = np.bincount(tree[splits], minlength=n_trees)
    rank = np.arange(len(splits)) - (np.cumsum(split_counts) - split_counts)[tree[splits]]
    node = np.zeros(len(tree), np.int64)
    node[left[splits]], node[right[splits]] = 2 * rank + 1, 2 * rank + 2

    capacity = _capacity(int(split_counts.max()), n_rows)
    nodes = 2 * capacity
    if n_trees * nodes * n_outputs >= 2**32:
        raise ValueError(
            f"{n_trees} trees of up to {nodes} nodes and {n_outputs} outputs are more than 2**32 "
            "values. Use fewer trees, or raise min_samples_leaf."
        )
    slot = tree * nodes + node

    def table(default: object, dtype: type, at_splits: np.ndarray) -> np.ndarray:
        array: np.ndarray = np.empty((n_trees, nodes), dtype)
        array[:] = default
        array.ravel()[slot[splits]] = at_splits
        return array

    child = table(np.arange(nodes), np.uint32, 2 * rank + 1)
    split = table(0, np.uint32, 2 * trees.feature[splits] + trees.missing_left[splits])
    packed = child_shift(n_features) + (nodes - 1).bit_length() <= _WORD_BITS
    value = np.zeros((n_trees, nodes, n_outputs), np.float32)
    value[tree, node] = standardised
    # No row ever sits at the last node, so a padded split moves none.
    split_node = np.full((n_trees, capacity), nodes - 1, np.uint32)
    split_node[tree[splits], rank] = node[splits]
    split_height = np.zeros((n_trees, capacity + 1), np.int32)
    split_height[tree[splits], rank] = height[splits]
    sweep_blocks, walk_steps = _cheapest_handover(split_height)
    source = np.zeros((n_trees, nodes), np.int64)
    source.ravel()[slot] = np.arange(len(tree))

    arrays: dict[str, Any] = {
        "split": split | child << np.uint32(child_shift(n_features)) if packed else split,
        "child": None if packed else child,
        "threshold": table(MISSING_KEY, np.int32, threshold_keys(trees.threshold[splits])),
        "value": value,
        "split_node": split_node,
        "sweep_blocks": sweep_blocks,
        "walk_steps": walk_steps,
        "depth": np.int32(height.max()),
    }
    with jax.core.eval_context():
        return jax.device_put(Forest(**arrays, n_features=n_features)), source


def _heights(
    roots: np.ndarray, left: np.ndarray, right: np.ndarray, is_split: np.ndarray
) -> np.ndarray:
    """The longest path from each node down to a leaf."""
    levels = []
    level = roots[is_split[roots]]
    while len(level):
        levels.append(level)
        children = np.concatenate([left[level], right[level]])
        level = children[is_split[children]]
    height = np.zeros(len(left), np.int64)
    for level in reversed(levels):
        height[level] = 1 + np.maximum(height[left[level]], height[right[level]])
    return height


def _capacity(most_splits: int, n_rows: int) -> int:
    """Room for splits. It follows the row count where it can, which chance does not change."""
    needed, by_rows = training_bucket(most_splits + 1), training_bucket(n_rows)
    return by_rows if needed <= by_rows <= 4 * needed else needed


def _cheapest_handover(split_height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each tree's sweep should stop. The highest split left sets the length of the walk."""
    steps = split_height[:, ::SWEEP_BLOCK]
    blocks = np.argmin(SWEEP_BLOCK * np.arange(steps.shape[1]) + _WALK_COST * steps, axis=1)
    return blocks.astype(np.int32), steps[np.arange(len(steps)), blocks]
