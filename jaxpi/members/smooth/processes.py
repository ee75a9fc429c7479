"""A fitted Gaussian process for each output, as one pytree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxpi.members.ensemble import Tile
from jaxpi.members.smooth.kernel import Kernel, Points, as_points, covariance, wave_features
from jaxpi.members.smooth.posterior import Belief, Posterior, believe

# In ranges of the training rows. Further out nothing is known, and squares could overflow.
_FARTHEST = 1e4


class InputRanges(NamedTuple):
    """The kernels see `(x - centre) * gain`, whose training rows have this `variance`.

    An input with a `floor` above 0 spans decades, and its logarithm is taken first.
    """

    floor: Float[Array, " features"]
    centre: Float[Array, " features"]
    gain: Float[Array, " features"]
    variance: Float[Array, " features"]

    def apply(self, x: Tile) -> Float[Array, "rows features"]:
        floor = self.floor[None]
        x = jnp.where(floor > 0, jnp.log(jnp.maximum(jnp.where(floor > 0, x, 1), floor)), x)
        scaled = (x - self.centre[None]) * self.gain[None]
        return jnp.clip(jnp.where(self.gain[None] > 0, scaled, 0), -_FARTHEST, _FARTHEST)


class Paths(NamedTuple):
    """Whole functions drawn from the posterior (Wilson et al., ICML 2020).

    Each is a sum of waves drawn from the prior, less a correction at the centres.
    """

    frequencies: Float[Array, "features waves"]
    amplitudes: Float[Array, "outputs 2*waves paths"]
    corrections: Float[Array, "outputs centres paths"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Processes:
    """Float32 throughout. `kernel` and `posterior` have a leading axis of outputs."""

    ranges: InputRanges
    centres: Points
    kernel: Kernel
    posterior: Posterior
    paths: Paths

    @property
    def n_centres(self) -> int:
        return self.centres.x.shape[-2]

    @property
    def n_paths(self) -> int:
        return self.paths.amplitudes.shape[-1]

    def belief(self, x: Tile, missing: bool) -> Belief:
        """(rows, outputs). `missing=False` promises that no input is NaN."""
        points = self._points(x, missing)

        def of_output(parts: tuple[Kernel, Posterior]) -> Belief:
            kernel, posterior = parts
            return believe(kernel, posterior, covariance(kernel, points, self.centres))

        return jax.tree.map(jnp.transpose, lax.map(of_output, (self.kernel, self.posterior)))

    def path_deviations(self, x: Tile, missing: bool) -> Float[Array, "rows paths outputs"]:
        """Each path's distance from the mean, scaled so that the squares sum to the variance."""
        points = self._points(x, missing)

        def of_output(parts: tuple[Kernel, Array, Array]) -> Array:
            kernel, amplitudes, corrections = parts
            waves = wave_features(kernel, self.paths.frequencies, points)
            k = covariance(kernel, points, self.centres)
            prior = jnp.matmul(waves, amplitudes, precision="highest")
            return prior - jnp.matmul(k, corrections, precision="highest")

        parts = (self.kernel, self.paths.amplitudes, self.paths.corrections)
        return lax.map(of_output, parts).transpose(1, 2, 0) / math.sqrt(self.n_paths)

    def _points(self, x: Tile, missing: bool) -> Points:
        scaled = self.ranges.apply(x.astype(jnp.float32))
        return as_points(scaled, self.ranges.variance) if missing else Points(scaled, None)
