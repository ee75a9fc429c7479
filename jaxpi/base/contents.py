"""Plain arrays and JSON: what is saved, and what processes send one another."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from jaxtyping import Array

Manifest = dict[str, Any]
"""JSON, which a loader checks as it goes."""


class Damaged(ValueError):
    """A saved file's content breaks the format."""


@dataclass(frozen=True)
class Contents:
    """What is saved of a model or a campaign, in a file or in a pickle."""

    manifest: Manifest
    arrays: Mapping[str, np.ndarray]

    def array(self, name: str, dtype: type | None, *shape: int | None) -> np.ndarray:
        """A checked array. None in `shape` is any length, and as `dtype` any plain type."""
        array = self.arrays[name]
        native = array.dtype.newbyteorder("=")
        require(
            native.kind in "biufmM" if dtype is None else native == dtype,
            f"{name} has the wrong type",
        )
        fits = array.ndim == len(shape) and all(
            s in (None, f) for s, f in zip(shape, array.shape, strict=True)
        )
        require(fits, f"{name} has the wrong shape, {array.shape}")
        return np.array(array, native)

    def floats(self, name: str, *shape: int | None, blanks: bool = False) -> np.ndarray:
        values = self.array(name, np.float64, *shape)
        require((np.isfinite(values) | blanks & np.isnan(values)).all(), f"{name} is not finite")
        return values

    def leaf(self, name: str, *shape: int | None, blanks: bool = False) -> Array:
        """`floats` for a pytree, which holds NumPy arrays until JAX is given it."""
        return cast(Array, self.floats(name, *shape, blanks=blanks))


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Damaged(problem)


def name_from_json(name: object) -> Hashable:
    require(not isinstance(name, dict), "a name is not a plain value")
    return tuple(map(name_from_json, name)) if isinstance(name, list) else cast(Hashable, name)
