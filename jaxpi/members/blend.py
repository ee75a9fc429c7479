"""An ensemble that blends trees with a Gaussian process for each output."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.buckets import power_of_two
from jaxpi.base.tiling import Strategy
from jaxpi.distribution.covariance import SMALLEST_STD, split_covariance
from jaxpi.distribution.elimination import diagonal, outer
from jaxpi.members.edges import Edges, pulled
from jaxpi.members.ensemble import Deviations, Ensemble, Moments, Tile
from jaxpi.members.smooth.posterior import Belief
from jaxpi.members.smooth.processes import Processes
from jaxpi.members.smooth.thinning import thinned

# On a CPU, the covariances of this many rows and centres stay in the cache.
_CPU_COVARIANCES = 1 << 15
_FARTHEST_TREND = 2.0
# In logarithms of the variance. Few held-out rows lie beyond, so the contrast stops there.
_CONTRAST_RANGE = (-3.0, 1.5)
# Many exact ties make the trend and contrast steep. They stop at this standardised variance.
_MOST_GROWN = 4.0
ALL_FAMILIAR = 1e30


class Mix(NamedTuple):
    """For each output: the process's share of the mean, and the terms of the variance.

    Both members shrink towards the outputs' average, so the mean is multiplied by `gain`.
    The variance is `process` × its variance + `trees` × theirs + `gap` × (difference in means)²
    + `floor`, times exp(`trend` m + `bend` m²) for a mean m: errors often grow with the output.
    It is also multiplied by (that sum / `usual`) ^ `contrast`: errors can differ between rows by
    more than the members' doubts do, or by less. Held-out rows cannot speak for a new category or a
    far place, so whatever the process's variance has beyond `familiar` is then added in full.
    There are `edges` if any value is on a bound.
    """

    weight: Float[Array, " outputs"]
    gain: Float[Array, " outputs"]
    process: Float[Array, " outputs"]
    trees: Float[Array, " outputs"]
    gap: Float[Array, " outputs"]
    floor: Float[Array, " outputs"]
    trend: Float[Array, " outputs"]
    bend: Float[Array, " outputs"]
    contrast: Float[Array, " outputs"]
    usual: Float[Array, " outputs"]
    familiar: Float[Array, " outputs"]
    edges: Edges | None = None

    @classmethod
    def plain(cls, weight: np.ndarray, process: np.ndarray, trees: np.ndarray) -> "Mix":
        """With no gain, and no other terms in the variance."""
        one, zero = np.ones_like(weight), np.zeros_like(weight)
        fields: dict[str, Any] = dict.fromkeys(("gap", "floor", "trend", "bend", "contrast"), zero)
        fields |= {"weight": weight, "gain": one, "process": process, "trees": trees}
        fields |= {"usual": one, "familiar": ALL_FAMILIAR * one}
        return cls(**fields)


def summed_doubts(mix: Mix, mean: Array, variance: Array, belief: Belief) -> Array:
    """The variance before its trend and contrast."""
    mix, gap = jax.tree.map(lambda array: array[None], mix), belief.mean - mean
    terms = mix.process * belief.variance + mix.trees * variance + mix.gap * gap**2 + mix.floor
    return jnp.maximum(terms, SMALLEST_STD**2)


def mean_and_variance(mix: Mix, mean: Array, variance: Array, belief: Belief) -> Belief:
    """From the trees' `mean` and `variance`, and the processes' belief."""
    doubts = summed_doubts(mix, mean, variance, belief)
    edges, mix = mix.edges, jax.tree.map(lambda array: array[None], mix)
    blended = mix.gain * (mean + mix.weight * (belief.mean - mean))
    level = jnp.clip(jnp.nan_to_num(blended), -_FARTHEST_TREND, _FARTHEST_TREND)
    unusual = jnp.clip(jnp.log(doubts / mix.usual), *_CONTRAST_RANGE)
    growth = jnp.exp(mix.trend * level + mix.bend * (level**2 - 1) + mix.contrast * unusual)
    doubts = jnp.clip(doubts * growth, SMALLEST_STD**2, jnp.maximum(doubts, _MOST_GROWN))
    if edges is not None:
        # By the row's deviation alone, an unfamiliar row would be sent to the bound.
        blended = pulled(edges, blended, jnp.sqrt(jnp.sqrt(doubts * mix.usual)))
    return Belief(blended, doubts + jnp.maximum(belief.variance - mix.familiar, 0))


def mixed(mix: Mix, trees: Moments, belief: Belief) -> Moments:
    """The correlation between outputs stays the trees'."""
    mean, variance = mean_and_variance(mix, trees.mean, diagonal(trees.cov), belief)
    return Moments(mean, split_covariance(trees.cov).corr * outer(jnp.sqrt(variance)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Blend:
    """Its members are the trees, the processes' paths, and one for the gap between the two."""

    trees: Ensemble
    processes: Processes
    mix: Mix

    @property
    def n_features(self) -> int:
        return self.trees.n_features

    @property
    def n_outputs(self) -> int:
        return self.trees.n_outputs

    @property
    def n_members(self) -> int:
        return self.trees.n_members + self.processes.n_paths + 1

    def tile_rows(self, strategy: Strategy) -> int:
        words = 4 * (self.n_features + self.processes.n_centres + self.n_members * self.n_outputs)
        return min(self.trees.tile_rows(strategy), strategy.rows_that_fit(words))

    def moments(self, x: Tile, strategy: Strategy) -> Moments:
        return mixed(self.mix, self.trees.moments(x, strategy), self._belief(x, strategy))

    def deviations(self, x: Tile, strategy: Strategy) -> tuple[Moments, Deviations]:
        (moments, of_trees), belief = self.trees.deviations(x, strategy), self._belief(x, strategy)
        blended = mixed(self.mix, moments, belief)
        parts = (
            (self.mix.trees / (self.trees.n_members - 1), of_trees),
            (self.mix.process, self.processes.path_deviations(x, strategy.missing)),
            (self.mix.gap, (belief.mean - moments.mean)[:, None]),
        )
        joined = jnp.concatenate([jnp.sqrt(s)[None, None] * part for s, part in parts], axis=1)
        # The paths leave out the noise, and are only a sample. This makes up the difference.
        drawn = jnp.maximum(jnp.sum(joined**2, axis=1), SMALLEST_STD**2)
        stretch = jnp.sqrt((self.n_members - 1) * diagonal(blended.cov) / drawn)
        return blended, joined * stretch[:, None]

    def draft(self, outputs: np.ndarray) -> "Blend":
        mix = jax.tree.map(lambda array: np.asarray(array)[outputs], self.mix)
        return Blend(self.trees.draft(outputs), thinned(self.processes, outputs), mix)

    def _belief(self, x: Tile, strategy: Strategy) -> Belief:
        cached = _CPU_COVARIANCES // power_of_two(self.processes.n_centres)
        return self.processes.belief(x, strategy.missing, None if strategy.accelerator else cached)
