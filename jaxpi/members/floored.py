"""Steady the variance of a few members, which may agree by chance."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.tiling import Strategy
from jaxpi.members.ensemble import Deviations, Ensemble, Moments, Tile

_SHARE = 1 / 3
_MOST_NARROW_INPUTS = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Floored:
    """An ensemble whose covariance is pulled some way towards the `usual` variances."""

    members: Ensemble
    usual: Float[Array | np.ndarray, " outputs"]

    @property
    def n_features(self) -> int:
        return self.members.n_features

    @property
    def n_outputs(self) -> int:
        return self.members.n_outputs

    @property
    def n_members(self) -> int:
        return self.members.n_members

    def tile_rows(self, strategy: Strategy) -> int:
        """A draft is so quick that a call costs as much as its work, so narrow tiles are longer."""
        rows = self.members.tile_rows(strategy)
        if strategy.accelerator or self.n_features > _MOST_NARROW_INPUTS:
            return rows
        words = 2 * self.n_features + self.n_outputs * (2 * self.n_members + 8 * self.n_outputs)
        return min(4 * rows, strategy.rows_that_fit(words))

    def moments(self, x: Tile, strategy: Strategy) -> Moments:
        return self._pulled(self.members.moments(x, strategy))

    def deviations(self, x: Tile, strategy: Strategy) -> tuple[Moments, Deviations]:
        moments, deviations = self.members.deviations(x, strategy)
        return self._pulled(moments), deviations

    def draft(self, outputs: np.ndarray) -> "Floored":
        return Floored(self.members.draft(outputs), self.usual[outputs])

    def _pulled(self, moments: Moments) -> Moments:
        return Moments(
            moments.mean, (1 - _SHARE) * moments.cov + _SHARE * jnp.diag(self.usual)[None]
        )
