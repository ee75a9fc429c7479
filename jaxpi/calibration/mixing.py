"""Fit how a blend mixes its trees and its processes, to what each said of rows it had not seen."""

import jax
import jax.numpy as jnp
from jax.scipy.special import expit, logit
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxpi.base.descent import Schedule, descend
from jaxpi.base.tiling import QUICK_TO_COMPILE
from jaxpi.base.traces import kept
from jaxpi.calibration.spread import Spread
from jaxpi.distribution import standard
from jaxpi.distribution.covariance import SMALLEST_STD
from jaxpi.distribution.elimination import diagonal
from jaxpi.distribution.order_statistics import quantile
from jaxpi.members.blend import Mix, mean_and_variance, mixed, summed_doubts
from jaxpi.members.edges import Edges
from jaxpi.members.ensemble import Moments
from jaxpi.members.smooth.posterior import Belief

# The weight is shrunk towards a half, with the strength of this many rows.
_PRIOR_ROWS = 12
# The gain is normal about 1 + so much / rows, with this deviation. Lab tables' new rows set both.
_GAIN_ROWS, _GAIN_STD_ROWS, _FEWEST_GAIN_ROWS = 2.0, 1.3, 16
# Or, with this chance, the members have fitted mostly noise, and it is normal about a lower value.
_WEAK_CHANCE, _WEAK_GAIN, _WEAK_GAIN_STD = 0.1, 0.3, 0.3
# Above 0, so that the means keep their order.
_LEAST_GAIN = 0.05
# The logarithms of the variance's four coefficients are normal about these, with deviation 1.
_LOG_COEFFICIENTS = (-0.9, -1.6, -1.7, -1.7)
_TREND_STD, _BEND_STD = 0.8, 0.3
# The logarithm of 1 + the contrast is normal.
_LOG_POWER, _LOG_POWER_STD = 0.1, 0.6
# Exact repeats would drive the power up without end. Lab tables fit 0.5 to 2.9.
_MOST_POWER = 3.0
_SCHEDULE = Schedule(steps=30, rate=0.4, bound=5.0)
_LOG_PULL_STD = 0.8
# The held-out rows speak for process variances up to this quantile of their own.
_FAMILIAR_SHARE = 0.8
# Past so many times that variance, a row's say in the mean falls as its variance grows.
_FAR_VARIANCE = 3.0
DF = 10


@jax.jit(compiler_options=QUICK_TO_COMPILE)
@kept
def mix_held_out(
    y: Float[Array, "rows outputs"],
    spread: Spread,
    halved: Spread,
    belief: Belief,
    edges: Edges | None,
) -> tuple[Mix, Spread, Spread]:
    """The fitted mix, and the trees' two out-of-bag spreads as it blends them."""
    mix = fit_mix(y, spread, belief, edges)

    def blended(trees: Spread) -> Spread:
        # A row that too few trees left out has no mean, but its covariance must stay a number.
        lacking = jnp.isnan(trees.mean)
        filled = Moments(jnp.where(lacking, belief.mean, trees.mean), trees.cov)
        mean, cov = mixed(mix, filled, belief)
        return Spread(jnp.where(lacking, jnp.nan, mean), cov, trees.jackknife)

    return mix, blended(spread), blended(halved)


def fit_mix(
    y: Float[Array, "rows outputs"], trees: Spread, belief: Belief, edges: Edges | None = None
) -> Mix:
    """`y` is standardised, and NaN in blanks and padding. `edges` hold the prior's pull."""
    known = ~jnp.isnan(y - trees.mean)
    count = known.sum(axis=0)
    familiar = jax.vmap(quantile, (1, None))(
        jnp.where(known, belief.variance, jnp.nan), jnp.asarray(_FAMILIAR_SHARE, y.dtype)
    )
    # Otherwise one far row, as a mistyped input makes, would decide every other row's mean.
    say = jnp.sqrt(jnp.minimum(_FAR_VARIANCE * familiar[None] / belief.variance, 1))
    miss, gap = (jnp.where(known, say * (value - trees.mean), 0) for value in (y, belief.mean))
    weight = _fit_weight(miss, gap, count)

    mean, variance = jnp.where(known, trees.mean, 0), diagonal(trees.cov)
    residual = miss - weight[None] * gap
    typical = jnp.sum(residual**2, axis=0) / jnp.maximum(count, 1)
    blended = jnp.where(known, say * mean, 0) + weight[None] * gap
    gain = _fit_gain(blended, residual, typical, count)
    belief = jax.tree.map(lambda array: jnp.where(known, array, 1), belief)

    def as_mix(scores: Float[Array, "9 outputs"]) -> Mix:
        """One score sizes all four coefficients, so that their shares fit apart from that."""
        centre = jnp.array(_LOG_COEFFICIENTS, y.dtype)[:, None]
        size, trend, bend, power, pull = scores[4:]
        process, spread, apart, floor = jnp.exp(centre + scores[:4] + size[None])
        mix = Mix(
            weight=weight,
            gain=gain,
            process=process,
            trees=spread,
            gap=apart,
            floor=floor * typical,
            trend=_TREND_STD * trend,
            bend=_BEND_STD * bend,
            contrast=jnp.minimum(jnp.exp(_LOG_POWER + _LOG_POWER_STD * power), _MOST_POWER) - 1,
            usual=typical,
            familiar=jnp.nan_to_num(familiar),
            edges=edges and edges._replace(pull=edges.pull * jnp.exp(_LOG_PULL_STD * pull)),
        )
        logs = jnp.where(known, jnp.log(summed_doubts(mix, mean, variance, belief)), 0)
        return mix._replace(usual=jnp.exp(logs.sum(axis=0) / jnp.maximum(count, 1)))

    def loss(scores: Array) -> Array:
        stated = mean_and_variance(as_mix(scores), mean, variance, belief)
        misfit = _misfit(jnp.where(known, y, 0), stated, edges)
        return jnp.sum(jnp.where(known, misfit, 0)) + jnp.sum(scores**2) / 2

    return as_mix(descend(jax.grad(loss), jnp.zeros((9, y.shape[1]), y.dtype), _SCHEDULE))


def _fit_weight(miss: Array, gap: Array, count: Array) -> Float[Array, " outputs"]:
    """A regression of the trees' `miss` on the `gap` between the members, shrunk towards a half."""

    def squares(values: Array) -> Array:
        return jnp.maximum(jnp.sum(values**2, axis=0), SMALLEST_STD**2)

    fitted = jnp.clip(jnp.sum(miss * gap, axis=0) / squares(gap), 0, 1)
    # Where the members differ by more than the best blend errs, each row says more. Otherwise a
    # precise member would keep a share of the other's error, which can be many times its own.
    rows = count * jnp.maximum(squares(gap) / squares(miss - fitted[None] * gap), 1)
    return (rows * fitted + _PRIOR_ROWS / 2) / (rows + _PRIOR_ROWS)


def _fit_gain(
    mean: Array, residual: Array, typical: Array, count: Array
) -> Float[Array, " outputs"]:
    """A regression of the values on the held-out means, averaged over the two priors.

    The usual one is so narrow that only precise means outweigh it. Alone, it would leave the
    members' fit to noise in the mean, and a search would state chances that its picks do not have.
    """
    rows, noise = jnp.maximum(count, _FEWEST_GAIN_ROWS), jnp.maximum(typical, SMALLEST_STD**2)
    squares = jnp.maximum(jnp.sum(mean**2, axis=0), 1 / rows)
    slope, doubt = 1 + jnp.sum(mean * residual, axis=0) / squares, noise / squares
    # Holding a row out moves the others' average away from it, which lowers the slope this much.
    fair = slope + doubt

    def posterior(found: Array, centre: Array | float, std: Array | float) -> Array:
        return found + (centre - found) * doubt / (doubt + std**2)

    def support(centre: Array | float, std: Array | float) -> Array:
        return norm.logpdf(fair, centre, jnp.sqrt(doubt + std**2))

    usual, weak = (1 + _GAIN_ROWS / rows, _GAIN_STD_ROWS / rows), (_WEAK_GAIN, _WEAK_GAIN_STD)
    chance = expit(logit(_WEAK_CHANCE) + support(*weak) - support(*usual))
    gain = posterior(slope, *usual)
    return gain + chance * (jnp.clip(posterior(fair, *weak), _LEAST_GAIN, gain) - gain)


def _misfit(y: Array, stated: Belief, edges: Edges | None) -> Float[Array, "rows outputs"]:
    """Minus the log likelihood. A value on an edge says only that it reached it."""
    z = (y - stated.mean) / jnp.sqrt(stated.variance)
    misfit = (jnp.log(stated.variance) + (DF + 1) * jnp.log1p(z**2 / DF)) / 2
    if edges is None:
        return misfit
    low, high = y <= edges.low[None], y >= edges.high[None]
    beyond = standard.log_tail(jnp.where(low, -z, z), jnp.asarray(DF, y.dtype))
    return jnp.where(low | high, -beyond, misfit)
