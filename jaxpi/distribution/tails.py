"""The out-of-bag ranks that size a Student region."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.distribution import standard
from jaxpi.distribution.elimination import measured_distance
from jaxpi.distribution.order_statistics import count_known, order_statistic


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tails:
    """What a Student prediction has beyond its moments.

    The out-of-bag rows are kept whole so that a region over any subset of the outputs, or given
    any others, can be ranked against them.

    Attributes:
        df: The degrees of freedom.
        residual: Out-of-bag residuals over their predicted scales; NaN if blank or padding.
        corr: The predicted correlation of each out-of-bag row.
    """

    df: Float[Array, ""]
    residual: Float[Array, "train outputs"]
    corr: Float[Array, "train outputs outputs"]

    @property
    def ranked(self) -> bool:
        """Whether regions go by the out-of-bag rows. If not, one blank row stands for them."""
        return self.residual.shape[-2] > 1

    def select(self, outputs: Sequence[int]) -> "Tails":
        index = np.asarray(outputs)
        return Tails(self.df, self.residual[..., index], self.corr[..., index[:, None], index])


def interval_radii(tails: Tails, level: Float[Array, ""]) -> Float[Array, " outputs"]:
    """The half-width of each output's interval, in units of its scale."""
    return jax.vmap(lambda r: _ranked(jnp.abs(r), level, 1, tails.df), in_axes=1)(tails.residual)


def region_radius(tails: Tails, level: Float[Array, ""]) -> Float[Array, ""]:
    """The Mahalanobis radius of the joint region, under the scale matrix."""
    outputs = tails.residual.shape[-1]
    squared, _, measured = measured_distance(tails.corr, tails.residual)
    partial = (measured > 0) & (measured < outputs)

    def on_all_outputs() -> Array:
        # A row with blanks stands at the distance that is equally surprising in all the outputs.
        inside = 1 - standard.outside(squared, jnp.maximum(measured, 1), tails.df)
        return jnp.where(partial, standard.radius(inside, outputs, tails.df), jnp.sqrt(squared))

    distance = jax.lax.cond(partial.any(), on_all_outputs, lambda: jnp.sqrt(squared))
    return _ranked(jnp.where(measured > 0, distance, jnp.nan), level, outputs, tails.df)


def _ranked(distance: Array, level: Array, dimensions: int, df: Array) -> Array:
    """The (n + 1) * level-th smallest of n distances, extended past either end by the t's shape."""
    count = count_known(distance)
    supported = jnp.clip(level, 1 / (count + 1), count / (count + 1))
    ranked = order_statistic(distance, (count + 1) * level - 1)
    nominal, anchor = standard.radius(jnp.stack([level, supported]), dimensions, df)
    extended = ranked * nominal / anchor
    extended = jnp.where(level > supported, jnp.maximum(extended, nominal), extended)
    # Where most residuals are exactly zero, rounding must not put them outside.
    return jnp.where(count > 0, jnp.maximum(extended, 1e-2 * nominal), nominal)
