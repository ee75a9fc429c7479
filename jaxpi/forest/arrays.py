"""The `Forest` pytree, and the integer keys in which it compares inputs with thresholds."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int32, UInt32

SWEEP_BLOCK = 8
"""Splits that the sweep tests in one fused step."""

MISSING_KEY = np.int32(2**31 - 1)
"""The key of NaN. It exceeds every number's key, and adding one wraps it below them all."""

_INFINITY_BITS = 0x7F800000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Forest:
    """Regression trees, padded to one node count.

    A tree's splits are ordered by falling height, and the children of its k-th split are nodes
    2k + 1 and 2k + 2. A leaf is its own child, under a threshold that nothing exceeds, so a row
    may take any number of extra steps. The kernels do not check these indices.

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
    def n_trees(self) -> int:
        return self.value.shape[-3]

    @property
    def n_outputs(self) -> int:
        return self.value.shape[-1]


def child_shift(n_features: int) -> int:
    """The bit of `Forest.split` at which the child starts."""
    return 1 + max(n_features - 1, 0).bit_length()


def threshold_keys(threshold: np.ndarray) -> np.ndarray:
    """Keys of float64 thresholds, rounded down so that float32 inputs compare as in float64."""
    with np.errstate(over="ignore", under="ignore"):
        nearest = threshold.astype(np.float32)
    bits = nearest.view(np.int32)
    return np.where(bits < 0, -(bits & 0x7FFFFFFF), bits) - (nearest > threshold)


def input_keys(x: Float[Array, "*shape"]) -> Int32[Array, "*shape"]:
    """Integers that order as `x` does in float32.

    XLA treats subnormal floats as zero and scikit-learn does not, so floats are never compared.
    """
    x = lax.stop_gradient(x)
    bits = lax.bitcast_convert_type(x.astype(jnp.float32), jnp.int32)
    size = bits & 0x7FFFFFFF
    if x.dtype == jnp.float64:
        subnormal = jnp.abs(x) < 2.0**-126
        size = jnp.where(subnormal, jnp.round(jnp.abs(x) * 2.0**149).astype(jnp.int32), size)
    return jnp.where(size > _INFINITY_BITS, MISSING_KEY, jnp.where(bits < 0, -size, size))


def take(table: Array, index: Array) -> Array:
    """`table[index]` without the bounds checks, which cost as much as the gather."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
