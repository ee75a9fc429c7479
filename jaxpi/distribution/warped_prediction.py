"""A prediction whose outputs have bounds, or are modelled on another scale."""

from collections.abc import Hashable

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxpi.base.checks import checked_joint, checked_level
from jaxpi.base.foreign import as_pandas
from jaxpi.base.precision import as_floats, is_traced
from jaxpi.base.types import Data
from jaxpi.distribution import warped
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.distribution.prediction import Prediction, observed
from jaxpi.distribution.rowwise import over_rows
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp
from jaxpi.distribution.warped_moments import warped_moments


@jax.tree_util.register_pytree_node_class
class WarpedPrediction(Prediction):
    """A latent prediction, seen through a warp. Its moments are computed when first asked for."""

    _latent: Prediction
    _warp: Warp

    def __init__(self, latent: Prediction, warp: Warp) -> None:
        self.__dict__.update(_latent=latent, _warp=warp)

    def tree_flatten(self) -> tuple[tuple[Prediction, Warp], None]:
        return (self._latent, self._warp), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Prediction, Warp]) -> "WarpedPrediction":
        return cls(*parts)

    @property
    def latent(self) -> Prediction:
        return self._latent

    @property
    def warp(self) -> Warp:
        return self._warp

    @property
    def tails(self) -> Tails | None:
        return self._latent.tails

    @property
    def output_names(self) -> OutputNames:
        return self._latent.output_names

    @property
    def mean(self) -> Array:
        return self._moments().mean

    @property
    def std(self) -> Array:
        return self._moments().std

    @property
    def corr(self) -> Array:
        return self._moments().corr

    def __getitem__(self, rows: int | slice | npt.ArrayLike) -> Prediction:
        latent, warp = self._latent[rows], self._warp
        return WarpedPrediction(
            latent, jax.tree.map(lambda a: a[rows], warp) if warp.power.ndim > 1 else warp
        )

    def interval(self, level: ArrayLike, joint: bool = False) -> tuple[Array, Array]:
        several = checked_joint(joint) and self._latent.mean.shape[-1] > 1
        function = warped.joint_interval if several else warped.interval
        return over_rows(function, self, shared=[checked_level(level)])

    def contains(self, y: Data, level: ArrayLike) -> Bool[Array, "*rows"]:
        return over_rows(warped.contains, self, [observed(self, y)], [checked_level(level)])

    def log_prob(self, y: Data) -> Float[Array, "*rows"]:
        return over_rows(warped.log_prob, self, [observed(self, y)])

    def mahalanobis(self, y: Data) -> Float[Array, "*rows"]:
        return over_rows(warped.mahalanobis, self, [observed(self, y)])

    def condition(self, values: Data) -> Prediction:
        given, count = dict(as_pandas(values).items()), self._latent.mean.shape[-1]
        known = output_indices(list(given), self.output_names, count)
        sides = []
        for name, output in zip(given, known, strict=True):
            own, value = self._warp.select([output]), as_floats(as_pandas(given[name]))
            if own.power.ndim > 1:
                value = jnp.broadcast_to(value, self._latent.mean.shape[:-1])
            value = value[..., None]
            if not is_traced((value, own)):
                _require_within(name, value, *own.bounds_beside(value))
            sides.append(own.side(value)[..., 0])
            given[name] = own.latent(value)[..., 0]
        rest = [output for output in range(count) if output not in known]
        return WarpedPrediction(self._latent._condition(given, sides), self._warp.select(rest))

    def _log_volume(self, level: ArrayLike) -> Float[Array, "*rows"]:
        return over_rows(warped.log_volume, self, shared=[checked_level(level)])

    def _with_latent(self, latent: Prediction) -> Prediction:
        return WarpedPrediction(latent, self._warp)

    def _select(self, outputs: tuple[int, ...]) -> Prediction:
        return WarpedPrediction(self._latent._select(outputs), self._warp.select(outputs))

    def _moments(self) -> Prediction:
        if "_known" in self.__dict__:
            return self.__dict__["_known"]
        moments = Prediction(*over_rows(warped_moments, self))
        if not is_traced(moments):
            self.__dict__["_known"] = moments
        return moments


def _require_within(name: Hashable, *arrays: ArrayLike) -> None:
    value, low, high = (array.ravel() for array in np.broadcast_arrays(*arrays))
    outside = np.flatnonzero((value < low) | (value > high))
    if len(outside):
        at = outside[0]
        raise ValueError(
            f"{name!r} is given as {value[at]:g}, outside its bounds, {low[at]:g} to {high[at]:g}. "
            f"If that value is real, fit the model with bounds={{{name!r}: None}}, or wider ones."
        )
