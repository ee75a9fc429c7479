"""Lay trees out as the padded `Forest` that JAX runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxpi.base.buckets import training_bucket
from jaxpi.base.devices import on_cpu
from jaxpi.base.precision import on_device
from jaxpi.members.trees.addressing import SWEEP_BLOCK, child_shift
from jaxpi.members.trees.forest import Forest
from jaxpi.members.trees.keys import MISSING_KEY, threshold_keys
from jaxpi.model import queries
from jaxpi.model.tree_nodes import Trees
from jaxpi.runtime.engine import Engine
from jaxpi.runtime.feed import Feed
from jaxpi.tables.encoding import numeric_encoding
from jaxpi.tables.scaling import no_input_scaling

_WORD_BITS = 32
# One step of the walk takes about as long as sweeping this many splits.
_WALK_COST = 24


@dataclass(frozen=True)
class PackedTrees:
    """Trees, their padded forest, and the node of `trees` in each of the forest's slots."""

    trees: Trees
    forest: Forest
    source: np.ndarray

    @classmethod
    def of(
        cls, trees: Trees, offset: np.ndarray, unit: np.ndarray, features: int, rows: int
    ) -> "PackedTrees":
        return cls(trees, *_pack(trees, (trees.value - offset) / unit, features, rows))

    def leaves(self, scaled: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """The slot that each row of encoded, scaled inputs reaches in each tree."""
        features = self.forest.n_features
        feed = Feed(numeric_encoding(range(features), False), no_input_scaling(features))
        with on_cpu():
            engine = Engine(queries.leaves, self.forest, None, feed, n_jobs)
        return np.asarray(engine.collect(scaled))

    def nodes(self, leaves: np.ndarray) -> np.ndarray:
        return self.source[np.arange(len(self.source)), leaves]

    def values(self, leaves: np.ndarray) -> np.ndarray:
        """(rows, trees, outputs), in the user's units and at full precision."""
        return self.trees.value[self.nodes(leaves)]


def _pack(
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
    return on_device(Forest(**arrays, n_features=n_features)), source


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
