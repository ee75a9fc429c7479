"""Trees as an ensemble."""

from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import Array, Float, Int32, UInt, UInt32

from jaxpi.base.tiling import Strategy
from jaxpi.members.ensemble import Deviations, Moments, Tile, sample_moments
from jaxpi.members.trees import traversal
from jaxpi.members.trees.keys import column_keys, input_keys
from jaxpi.members.trees.leaf_values import running_moments, tree_values

_CPU_TILE = 4096
# A tree too large for the cache is read again for each tile, so its tiles are longer.
_LARGE_TREE_NODES, _LARGE_TREE_TILE = 8192, 16384
_FEWEST_ROWS_TO_SWEEP = 256
_MOST_OUTPUTS_TO_SUM = 12
_FEWEST_DRAFT_TREES = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Forest:
    """Regression trees, padded to one node count.

    A tree's splits are ordered by falling height, and the children of its k-th split are nodes
    2k + 1 and 2k + 2. A leaf is its own child, under a threshold that nothing exceeds, so a row
    may take any number of extra steps. Traversal does not check these indices.

    Attributes:
        split: From the lowest bit up: whether NaN goes left, the feature, the left child.
        child: The left child, where it does not fit in `split`; otherwise None.
        threshold: The largest key that goes left.
        value: Each leaf's prediction, in standardised units.
        split_node: The node of the k-th split.
        sweep_blocks: How many blocks of splits to sweep in each tree.
        walk_steps: How many steps reach a leaf after that sweep.
        depth: The depth of the deepest tree.
    """

    split: UInt32[Array, "trees nodes"]
    child: UInt32[Array, "trees nodes"] | None
    threshold: Int32[Array, "trees nodes"]
    value: Float[Array, "trees nodes outputs"]
    split_node: UInt32[Array, "trees splits"]
    sweep_blocks: Int32[Array, " trees"]
    walk_steps: Int32[Array, " trees"]
    depth: Int32[Array, ""]
    n_features: int = field(metadata={"static": True})

    @property
    def n_members(self) -> int:
        return self.value.shape[-3]

    @property
    def n_outputs(self) -> int:
        return self.value.shape[-1]

    def tile_rows(self, strategy: Strategy) -> int:
        outputs = self.n_outputs
        words = 2 * self.n_features + self.n_members * (2 + 2 * outputs) + 8 * outputs**2
        if strategy.accelerator:
            return strategy.rows_that_fit(words)
        large = self.split.shape[-1] > _LARGE_TREE_NODES
        return min(strategy.rows_that_fit(words), _LARGE_TREE_TILE if large else _CPU_TILE)

    def leaves(self, x: Tile, strategy: Strategy) -> UInt[Array, "trees rows"]:
        if strategy.accelerator or len(x) < _FEWEST_ROWS_TO_SWEEP:
            return traversal.walk_all_trees(self, input_keys(x.T), strategy.missing)
        # XLA cancels two transpositions only if nothing lies between them.
        columns = input_keys(x.T) if strategy.by_column else column_keys(x)
        return traversal.sweep_then_walk(self, columns, strategy.missing)

    def moments(self, x: Tile, strategy: Strategy) -> Moments:
        if strategy.accelerator or self.n_outputs > _MOST_OUTPUTS_TO_SUM:
            moments, _ = self.deviations(x, strategy)
            return moments
        return running_moments(self, self.leaves(x, strategy))

    def deviations(self, x: Tile, strategy: Strategy) -> tuple[Moments, Deviations]:
        return sample_moments(tree_values(self, self.leaves(x, strategy)))

    def draft(self, outputs: np.ndarray) -> "Forest":
        """The trees are exchangeable, so the first few are a fair sample."""
        trees = max(_FEWEST_DRAFT_TREES, self.n_members // 8)
        return _first_trees(self, outputs, trees)


@jax.jit(static_argnames="trees")
def _first_trees(forest: Forest, outputs: Array, trees: int) -> Forest:
    first: Forest = jax.tree.map(lambda array: array[:trees] if array.ndim else array, forest)
    return replace(first, value=first.value[..., outputs])
