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

from jaxpi.base.tiling import map_tiles_by_column
from jaxpi.members.ensemble import Tile
from jaxpi.members.smooth.draws import PriorDraws, prior_paths
from jaxpi.members.smooth.kernel import Affecting, Kernel, Points, as_points, covariance
from jaxpi.members.smooth.posterior import Belief, Posterior, believe

# In ranges of the training rows. Further out nothing is known, and squares could overflow.
_FARTHEST = 1e4

_Columns = Float[Array, "features rows"]
_Values = TypeVar("_Values", Array, np.ndarray)


class InputRanges(NamedTuple):
    """The kernels see `(x - centre) * gain`, whose training rows have this `variance`.

    An input with a `floor` above 0 spans decades, and its logarithm is taken first.
    `exhaustive` is 1 for the indicators of an input that had a category in every training row.
    `held` is the gain of a number that had one value in training, and 0 for other inputs. With no
    range to go by, another value is at most 1 away, as another category is.
    `tapered` is 1 for a number whose range leaves out a few stray values. Beyond ±1 it then grows
    as a logarithm. `of_column` numbers the inputs, for the sake of the exhaustive ones.
    The methods take and give arrays with the rows last.
    """

    floor: Float[Array, " features"]
    centre: Float[Array, " features"]
    gain: Float[Array, " features"]
    variance: Float[Array, " features"]
    held: Float[Array, " features"]
    exhaustive: Float[Array, " features"] | None = None
    tapered: Float[Array, " features"] | None = None
    of_column: Float[Array, " features"] | None = None

    def apply(self, x: _Columns) -> _Columns:
        floor = self.floor[:, None]

        def with_logarithms(x: _Columns) -> _Columns:
            logarithms = jnp.log(jnp.maximum(jnp.where(floor > 0, x, 1), floor))
            return self._scaled(jnp.where(floor > 0, logarithms, x))

        # The branch also makes XLA transpose a tile first. Fused with that, nothing vectorises.
        return lax.cond((floor > 0).any(), with_logarithms, self._scaled, x)

    def unseen(self, scaled: _Columns) -> _Columns:
        """The squares that a new category lacks, shared among those of its input by their rows.

        With no indicator, it would stand half as far from the others as they do from each other.
        """
        assert self.exhaustive is not None and self.of_column is not None
        of_column = self.of_column.astype(jnp.int32)
        # Over an input's indicators, this sums to a half for a new category, and else to nothing.
        terms = -(self.exhaustive * self.gain)[:, None] * scaled
        lacking = jax.ops.segment_sum(terms, of_column, len(of_column), indices_are_sorted=True)
        return lacking[of_column] * (self.exhaustive * self.centre)[:, None]

    def taper(self, scaled: _Values, xp: ModuleType) -> _Values:
        """Draw in far values, whose squares would swamp the distances between them in float32."""
        scaled = xp.clip(scaled, -_FARTHEST, _FARTHEST)
        if self.tapered is None:
            return scaled
        size = xp.where((self.tapered[:, None] > 0) & (abs(scaled) > 1), abs(scaled), 1)
        return cast(_Values, scaled * ((1 + xp.log(size)) / size))

    def _scaled(self, x: _Columns) -> _Columns:
        gain, held, moved = self.gain[:, None], self.held[:, None], x - self.centre[:, None]
        scaled = self.taper(jnp.where((gain > 0) | jnp.isnan(x), moved * gain, 0), jnp)
        moved = jnp.where((held > 0) & ~jnp.isnan(x), moved, 0)
        return scaled + lax.stop_gradient(jnp.clip(moved * held, -1, 1))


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
    affecting: Affecting = None

    @property
    def n_centres(self) -> int:
        return self.centres.x.shape[-2]

    @property
    def n_paths(self) -> int:
        return self.paths.amplitudes.shape[-1]

    def belief(self, x: Tile, missing: bool, at_once: int | None = None) -> Belief:
        """(rows, outputs), so many rows `at_once`. `missing=False` promises that none has NaN."""
        columns = jax.tree.map(jnp.transpose, self._points(x, missing))

        def of_output(parts: tuple[Kernel, Posterior]) -> Belief:
            of_tile = partial(believe, *parts, self.centres, affecting=self.affecting)
            return map_tiles_by_column(of_tile, columns, at_once or len(x))

        # With the outputs as the outer loop, the centres' terms are computed once for all rows.
        return jax.tree.map(jnp.transpose, lax.map(of_output, (self.kernel, self.posterior)))

    def path_deviations(self, x: Tile, missing: bool) -> Float[Array, "rows paths outputs"]:
        """Each path's distance from the mean, scaled so that the squares sum to the variance."""
        points, centres = self._points(x, missing), self.centres.take(slice(self.posterior.rank))
        paths = self.paths

        def of_output(parts: tuple[Kernel, tuple[Array, Array, Array | None]]) -> Array:
            kernel, transposed = parts
            amplitudes, corrections, slopes = jax.tree.map(jnp.transpose, transposed)
            prior = prior_paths(kernel, PriorDraws(paths.frequencies, amplitudes, slopes), points)
            k = covariance(kernel, centres, points, self.affecting)
            return prior.T - jnp.matmul(corrections.T, k, precision="highest")

        # On a CPU, a product takes twice as long if its left side is not stored as it is used.
        each = paths.amplitudes, paths.corrections, paths.slopes
        drawn = lax.map(of_output, (self.kernel, jax.tree.map(jnp.matrix_transpose, each)))
        return (drawn / math.sqrt(self.n_paths)).transpose(2, 1, 0)

    def _points(self, x: Tile, missing: bool) -> Points:
        scaled = self.ranges.apply(x.T.astype(jnp.float32)).T
        points = as_points(scaled, self.ranges.variance) if missing else Points(scaled, None)
        if self.ranges.exhaustive is None:
            return points
        absent = self.ranges.unseen(points.x.T)
        return Points(points.x, (absent if points.doubt is None else absent + points.doubt.T).T)
