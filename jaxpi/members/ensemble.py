"""All that calibration, acquisitions and searches ask of an ensemble. It is private."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.tiling import Strategy

Tile = Float[Array, "rows features"]
"""Encoded and scaled inputs, in float32."""

Deviations = Float[Array, "rows members outputs"]


class Moments(NamedTuple):
    """The mean and covariance of the members' predictions, in standardised units."""

    mean: Float[Array, "rows outputs"]
    cov: Float[Array, "rows outputs outputs"]


class Ensemble(Protocol):
    """A pytree of members, each of which predicts every output."""

    @property
    def n_features(self) -> int: ...

    @property
    def n_outputs(self) -> int: ...

    @property
    def n_members(self) -> int: ...

    def tile_rows(self, strategy: Strategy) -> int:
        """How many rows to take at once: a power of two."""

    def moments(self, x: Tile, strategy: Strategy) -> Moments: ...

    def deviations(self, x: Tile, strategy: Strategy) -> tuple[Moments, Deviations]:
        """The moments, and how far each member is from the mean.

        Weighting the members by the same random numbers in every row gives a coherent draw. Those
        that were bagged come first.
        """

    def draft(self, outputs: np.ndarray) -> "Ensemble":
        """A rough stand-in for these outputs, whose moments take a small part of the time.

        It is made on the host.
        """


def sample_moments(values: Float[Array, "rows members outputs"]) -> tuple[Moments, Deviations]:
    """The members' moments, and their deviations: exactly zero where all of them agree."""
    shifted = values - values[:, :1]
    mean = shifted.mean(axis=1, keepdims=True)
    deviations = shifted - mean
    scatter = jnp.einsum("rti,rtj->rij", deviations, deviations, precision="highest")
    return Moments((values[:, :1] + mean)[:, 0], scatter / (values.shape[1] - 1)), deviations
