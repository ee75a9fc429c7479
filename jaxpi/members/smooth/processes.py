"""A fitted Gaussian process for each output, as one pytree."""

import math
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxpi.base.tiling import map_tiles
from jaxpi.members.ensemble import Tile
from jaxpi.members.smooth.draws import PriorDraws, prior_paths
from jaxpi.members.smooth.kernel import Kernel, Points, as_points, covariance
from jaxpi.members.smooth.posterior import Belief, Posterior, believe

# In ranges of the training rows. Further out nothing is known, and squares could overflow.
_FARTHEST = 1e4

_Rows = TypeVar("_Rows", Array, np.ndarray)


class InputRanges(NamedTuple):
    """The kernels see `(x - centre) * gain`, whose training rows have this `variance`.

    An input with a `floor` above 0 spans decades, and its logarithm is taken first.
    `exhaustive` is 1 for the indicators of an input that had a category in every training row.
    `held` is the gain of a number that had one value in training, and 0 for other inputs. With no
    range to go by, another value is at most 1 away, as another category is.
    `tapered` is 1 for a number whose range leaves out a few stray values. Beyond ±1 it then grows
    as a logarithm. `of_column` numbers the inputs, for the sake of the exhaustive ones.
    """

    floor: Float[Array, " features"]
    centre: Float[Array, " features"]
    gain: Float[Array, " features"]
    variance: Float[Array, " features"]
    held: Float[Array, " features"]
    exhaustive: Float[Array, " features"] | None = None
    tapered: Float[Array, " features"] | None = None
    of_column: Float[Array, " features"] | None = None

    def apply(self, x: Tile) -> Float[Array, "rows features"]:
        floor = self.floor[None]
        x = jnp.where(floor > 0, jnp.log(jnp.maximum(jnp.where(floor > 0, x, 1), floor)), x)
        scaled = (x - self.centre[None]) * self.gain[None]
        scaled = self.taper(jnp.where((self.gain[None] > 0) | jnp.isnan(x), scaled, 0), jnp)
        moved = jnp.where((self.held[None] > 0) & ~jnp.isnan(x), x - self.centre[None], 0)
        return scaled + lax.stop_gradient(jnp.clip(moved * self.held[None], -1, 1))

    def unseen(self, scaled: Float[Array, "rows features"]) -> Float[Array, "rows features"]:
        """The squares that a new category lacks, shared among those of its input by their rows.

        With no indicator, it would stand half as far from the others as they do from each other.
        """
        assert self.exhaustive is not None and self.of_column is not None
        of_column = self.of_column.astype(jnp.int32)
        # Over an input's indicators, this sums to a half for a new category, and else to nothing.
        terms = -(self.exhaustive * self.gain)[:, None] * scaled.T
        lacking = jax.ops.segment_sum(terms, of_column, len(of_column), indices_are_sorted=True)
        return lacking[of_column].T * (self.exhaustive * self.centre)[None]

    def taper(self, scaled: _Rows, xp: ModuleType) -> _Rows:
        """Draw in far values, whose squares would swamp the distances between them in float32."""
        scaled = xp.clip(scaled, -_FARTHEST, _FARTHEST)
        if self.tapered is None:
            return scaled
        size = xp.where((self.tapered[None] > 0) & (abs(scaled) > 1), abs(scaled), 1)
        return cast(_Rows, scaled * ((1 + xp.log(size)) / size))


class Paths(NamedTuple):
    """Whole functions drawn from the posterior (Wilson et al., ICML 2020).

    Each is a sum of waves and of the inputs' own effects, less a correction at the centres.
    """

    frequencies: Float[Array, "features waves"]
    amplitudes: Float[Array, "outputs 2*waves paths"]
    corrections: Float[Array, "outputs rank paths"]
    slopes: Float[Array, "outputs terms paths"] | None = None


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

    def belief(self, x: Tile, missing: bool, at_once: int | None = None) -> Belief:
        """(rows, outputs), so many rows `at_once`. `missing=False` promises that none has NaN."""
        points = self._points(x, missing)

        def of_output(parts: tuple[Kernel, Posterior]) -> Belief:
            return map_tiles(partial(believe, *parts, self.centres), points, at_once or len(x))

        # With the outputs as the outer loop, the centres' terms are computed once for all rows.
        return jax.tree.map(jnp.transpose, lax.map(of_output, (self.kernel, self.posterior)))

    def path_deviations(self, x: Tile, missing: bool) -> Float[Array, "rows paths outputs"]:
        """Each path's distance from the mean, scaled so that the squares sum to the variance."""
        points, centres = self._points(x, missing), self.centres.take(slice(self.posterior.rank))

        def of_output(parts: tuple[Kernel, Array, Array, Array | None]) -> Array:
            kernel, amplitudes, corrections, slopes = parts
            draws = PriorDraws(self.paths.frequencies, amplitudes, slopes)
            k = covariance(kernel, points, centres)
            return prior_paths(kernel, draws, points) - jnp.matmul(
                k, corrections, precision="highest"
            )

        parts = (self.kernel, self.paths.amplitudes, self.paths.corrections, self.paths.slopes)
        return lax.map(of_output, parts).transpose(1, 2, 0) / math.sqrt(self.n_paths)

    def _points(self, x: Tile, missing: bool) -> Points:
        scaled = self.ranges.apply(x.astype(jnp.float32))
        points = as_points(scaled, self.ranges.variance) if missing else Points(scaled, None)
        if self.ranges.exhaustive is None:
            return points
        absent = self.ranges.unseen(points.x)
        return Points(points.x, absent if points.doubt is None else absent + points.doubt)
