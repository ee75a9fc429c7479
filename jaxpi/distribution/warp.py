"""Map each output to the scale on which it is modelled, and back to within its bounds."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_Values = TypeVar("_Values", Array, np.ndarray)

Column = Float[Array, " outputs"]

NO_WARP = (0.0, 1.0, 1.0, 1.0, 1.0, -np.inf, np.inf, 0.0, 0.0)
"""The fields of a `Warp`, for an output that it leaves alone."""


class Warp(NamedTuple):
    """An output is its latent value unwarped, then clipped to `low` and `high`.

    With u = (y - origin) / unit, the latent value is the Box-Cox transform of u, times the sign of
    the unit. Outside `first` < u < `last` it goes on as a straight line. Otherwise a heavy tail on
    the latent scale would leave the output with no mean. The `power` is 0 for a logarithm, ½ for a
    square root, or 1 to change nothing.

    `whole` is 1 for an output that is measured in whole numbers, and `pulled` for one whose mean is
    drawn towards a bound. Only goals take note of those.
    """

    origin: Column
    unit: Column
    power: Column
    first: Column
    last: Column
    low: Column
    high: Column
    whole: Column | None = None
    pulled: Column | None = None

    def select(self, outputs: Sequence[int] | Array | np.ndarray) -> "Warp":
        index = outputs if isinstance(outputs, jax.Array) else np.asarray(outputs)
        return jax.tree.map(lambda array: array[..., index], self)

    def latent(self, y: _Values) -> _Values:
        xp, warp = self._beside(y)
        u = (y - warp.origin) / warp.unit
        bent = xp.clip(u, warp.first, warp.last)
        z = _box_cox(xp, bent, warp.power) + (u - bent) / _stretch(xp, bent, warp.power)
        return xp.where(warp.power == 1, y, xp.sign(warp.unit) * z)

    def outputs(self, z: _Values) -> _Values:
        xp, warp = self._beside(z)
        return xp.clip(self.unbounded(z), warp.low, warp.high)

    def unbounded(self, z: _Values) -> _Values:
        xp, warp = self._beside(z)
        bent, beyond = _inverse(xp, warp, z)
        below, above = (_stretch(xp, end, warp.power) for end in (warp.first, warp.last))
        u = bent + beyond * xp.where(beyond < 0, below, above)
        return xp.where(warp.power == 1, z, warp.origin + warp.unit * u)

    def slope(self, z: _Values) -> _Values:
        """The derivative of `unbounded`."""
        xp, warp = self._beside(z)
        bent, _ = _inverse(xp, warp, z)
        return xp.where(warp.power == 1, 1, xp.abs(warp.unit) * _stretch(xp, bent, warp.power))

    def side(self, y: _Values) -> _Values:
        """-1 where a value is on its lower bound, 1 on its upper, and 0 elsewhere."""
        xp, warp = self._beside(y)
        return xp.where(y == warp.low, -1, xp.where(y == warp.high, 1, 0))

    def bounds_beside(self, values: _Values) -> tuple[Array, Array]:
        _, warp = self._beside(values)
        return warp.low, warp.high

    def latent_bounds(self, beside: _Values) -> tuple[_Values, _Values]:
        """The bounds on the latent scale, shaped to broadcast. An infinite one stays so."""
        xp, warp = self._beside(beside)
        low, high = (
            xp.where(xp.isinf(end), end, self.latent(xp.where(xp.isinf(end), warp.origin, end)))
            for end in (warp.low, warp.high)
        )
        return low, high

    def _beside(self, values: Array | np.ndarray) -> tuple[ModuleType, "Warp"]:
        """This warp shaped to broadcast. Any leading axes of its own are from `vmap` or `scan`."""
        on_host = isinstance(values, np.ndarray) and isinstance(self.power, np.ndarray)
        *leading, outputs = self.power.shape
        shape = (*leading, *[1] * (values.ndim - self.power.ndim), outputs)
        return np if on_host else jnp, jax.tree.map(lambda array: array.reshape(shape), self)


def _box_cox(xp: ModuleType, u: Array, power: Array) -> Array:
    return xp.where(power == 0, xp.log(u), 2 * (xp.sqrt(u) - 1))


def _stretch(xp: ModuleType, u: Array, power: Array) -> Array:
    """How fast u grows with its transform."""
    return xp.where(power == 0, u, xp.sqrt(u))


def _inverse(xp: ModuleType, warp: Warp, z: Array | np.ndarray) -> tuple[Array, Array]:
    """The u of the nearest point on the curved part, and how far beyond that `z` is."""
    turned, power = xp.sign(warp.unit) * z, warp.power
    ends = (_box_cox(xp, end, power) for end in (warp.first, warp.last))
    near = xp.clip(turned, *ends)
    return xp.where(power == 0, xp.exp(near), (1 + near / 2) ** 2), turned - near
