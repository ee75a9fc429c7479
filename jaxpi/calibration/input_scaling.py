"""Bring inputs into a range that float32 can hold."""

from dataclasses import dataclass
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpi.base.precision import as_float32, is_traced

_Inputs = TypeVar("_Inputs", Array, np.ndarray)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class InputScaling:
    """The members see `x * 2**exponent - offset`. Both are 0 for a column that float32 can hold."""

    exponent: Int[Array, " features"]
    offset: Float[Array, " features"]

    def changed_columns(self) -> np.ndarray:
        return np.flatnonzero((np.asarray(self.exponent) != 0) | (np.asarray(self.offset) != 0))

    def apply(self, x: _Inputs, order: Literal["C", "F"] = "C") -> _Inputs:
        if isinstance(x, np.ndarray) and not is_traced(self):
            changed = self.changed_columns()
            with np.errstate(over="ignore", under="ignore"):
                scaled = as_float32(x, order, copy=bool(len(changed)))
                if len(changed):
                    exponent, offset = np.asarray(self.exponent), np.asarray(self.offset)
                    exact = np.ldexp(x[:, changed].astype(float), exponent[changed])
                    scaled[:, changed] = exact - offset[changed]
            return scaled
        return _scale_inputs(self, x)


@jax.jit
def _scale_inputs(scaling: InputScaling, x: Array) -> Array:
    x = x.astype(scaling.offset.dtype) if x.dtype != jnp.float32 else x
    power = jnp.ldexp(jnp.ones_like(scaling.offset), scaling.exponent)
    scaled = x.astype(power.dtype) * power[None] - scaling.offset[None]
    changed = (scaling.exponent != 0) | (scaling.offset != 0)
    return jnp.where(changed[None], scaled.astype(x.dtype), x)
