"""Trees as plain NumPy arrays, read from scikit-learn's public attributes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Structure: TypeAlias = Any
"""A scikit-learn `tree_`, whose class is private."""


@dataclass(frozen=True)
class Trees:
    """The nodes of all trees, end to end. Each tree starts with its root.

    Attributes:
        sizes: The number of nodes in each tree.
        left, right: Children, counted within the tree and after their parent; -1 at a leaf.
        feature: The encoded column that a split tests.
        threshold: A float32 input goes left when it is at most this float64 number.
        missing_left: Whether NaN goes left.
        value: Predictions, (nodes, outputs), in the user's units.
    """

    sizes: np.ndarray
    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    missing_left: np.ndarray
    value: np.ndarray

    @property
    def roots(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def tree_of_node(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


def read_trees(
    structures: Sequence[Structure],
    values: Sequence[np.ndarray],
    columns: Sequence[np.ndarray] | None = None,
) -> Trees:
    """Copy `tree_` objects, with other leaf `values`. Tree b was trained on `columns[b]`."""

    def joined(attribute: str) -> np.ndarray:
        return np.concatenate([getattr(tree, attribute) for tree in structures])

    features = [np.maximum(tree.feature, 0) for tree in structures]
    if columns is not None:
        features = [np.asarray(seen)[used] for seen, used in zip(columns, features, strict=True)]
    return Trees(
        sizes=np.array([tree.node_count for tree in structures], np.int64),
        left=joined("children_left").astype(np.int32),
        right=joined("children_right").astype(np.int32),
        feature=np.concatenate(features).astype(np.int32),
        threshold=joined("threshold"),
        missing_left=joined("missing_go_to_left").astype(bool),
        value=np.concatenate(values),
    )


def impurity_importances(
    trees: Trees, structures: Sequence[Structure], n_features: int
) -> np.ndarray:
    """Each column's share of the trees' decrease in impurity, as scikit-learn defines it."""
    impurity = np.concatenate([t.impurity * t.weighted_n_node_samples for t in structures])
    splits = np.flatnonzero(trees.left >= 0)
    tree = trees.tree_of_node[splits]
    root = trees.roots[tree]
    children = impurity[root + trees.left[splits]] + impurity[root + trees.right[splits]]
    decrease = np.maximum(impurity[splits] - children, 0)
    share = decrease / np.maximum(np.bincount(tree, decrease)[tree], np.finfo(float).tiny)
    total = np.bincount(trees.feature[splits], share, minlength=n_features).astype(float)
    return total / total.sum() if total.any() else total
