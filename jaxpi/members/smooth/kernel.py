"""Two Matérn 5/2 kernels, on inputs that are centred, scaled by their range, and may be missing.

The second has a quarter of the first's lengths. Without it, a trend would smooth away the local
peaks that a search is after, and call them noise. Each input also adds an effect of its own,
whatever the others are, so that a good ligand is expected to be good with every base. A number's
effect is a parabola, as in a response surface.

Each row's terms are built with the rows last, so that a CPU's vectors are full however few the
inputs are. XLA cancels two transpositions if nothing lies between, so `x.T` always comes first.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.decay import decay
from jaxpi.distribution.elimination import diagonal

# A whole number, so that one exponential serves both kernels.
SHORTENING = 4
# In an input's variances. The ends of an even range are this far from its middle, when squared.
_BLANKS_APART = 3
# The mean square of an even range of 1, about its middle.
USUAL_SQUARE = 1 / 12
# In ranges from an input's mean. Its effect stops there. Saved kernels are read with this value.
REACH = 1

Affecting = Float[Array | np.ndarray, " affecting"] | None
"""The places of the inputs that have an effect of their own. With None, all are tried."""

_Inputs = TypeVar("_Inputs")


class Kernel(NamedTuple):
    """One output's prior, in standardised units.

    Attributes:
        relevance: One over the length of each encoded input.
        signal, noise: Variances.
        level: The mean, far from any data.
        short: The share of the signal that has the short lengths.
        additive: The variance of a slope in each encoded input. None if no input has an effect.
        alike: For each input, how far its blanks stand for one state, such as none added, rather
            than for unknown values: from 0 to 1. None if training had no blank.
        curved: The variance of a coefficient of each input's square. None if no number has an
            effect.
        low, high: The span in which each input's square counts. None is ±`REACH`.
    """

    relevance: Float[Array, " features"]
    signal: Float[Array, ""]
    noise: Float[Array, ""]
    level: Float[Array, ""]
    short: Float[Array, ""]
    additive: Float[Array, " features"] | None = None
    alike: Float[Array, " features"] | None = None
    curved: Float[Array, " features"] | None = None
    low: Float[Array, " features"] | None = None
    high: Float[Array, " features"] | None = None


class Points(NamedTuple):
    """Rows with each missing input at its mean, 0. `doubt` is that input's variance there, else 0.

    A missing input thus stands as far from every other row as a random value would, on average.
    Blanks that are `alike` stand together instead, at a place of their own.
    """

    x: Float[Array, "rows features"]
    doubt: Float[Array, "rows features"] | None

    def take(self, rows: np.ndarray | slice) -> "Points":
        return jax.tree.map(lambda array: array[rows], self)


class Parts(NamedTuple):
    """The two Matérn kernels among some rows, and how fast they fall with the squared distance."""

    long: Float[Array, "rows rows"]
    short: Float[Array, "rows rows"]
    steepness: Float[Array, "rows rows"]


class Slopes(NamedTuple):
    """Derivatives in the logarithms of each relevance and part's variance, and `alike`'s logit.

    `additive` is for each input's whole effect, slope and curvature together.
    """

    relevance: Float[Array, "rows features"]
    long: Float[Array, " rows"]
    short: Float[Array, " rows"]
    additive: Float[Array, "rows features"] | None
    alike: Float[Array, " rows"] | None


def as_points(x: Float[Array, "rows features"], variance: Float[Array, " features"]) -> Points:
    missing = jnp.isnan(x.T)
    return Points(jnp.where(missing, 0, x.T).T, jnp.where(missing, variance[:, None], 0).T)


def covariance(
    kernel: Kernel, a: Points, b: Points, affecting: Affecting = None
) -> Float[Array, "a b"]:
    """Between two sets of rows, none of which is taken to be the same row as another."""
    total = _matern(kernel, _squared_distances(kernel, a, b))
    kernel, a, b = _only(affecting, (kernel, a, b))
    if kernel.additive is None:
        return total
    left = effect_terms(kernel, a).T * effect_variances(kernel)[None]
    right = effect_terms(kernel, b)
    if kernel.alike is not None and a.doubt is not None and b.doubt is not None:
        shared = _BLANKS_APART * (kernel.alike * kernel.additive)[None] * a.doubt
        left, right = jnp.hstack([left, shared]), jnp.vstack([right, jnp.sign(b.doubt.T)])
    return total + jnp.matmul(left, right, precision="highest")


def effect_terms(kernel: Kernel, points: Points) -> Float[Array, "terms rows"]:
    """The inputs, and if the kernel is `curved`, their squares too.

    A slope stops at its `REACH`, and a square at the ends of its span. A parabola that suits the
    rows would soon run wild beyond them.
    """
    near = jnp.clip(points.x.T, -REACH, REACH)
    if kernel.curved is None:
        return near
    # On a CPU, this is several times as fast as concatenating them.
    first = np.array([True, False])[:, None, None]
    return jnp.where(first, near[None], _curves(kernel, points)[None]).reshape(2 * len(near), -1)


def effect_variances(kernel: Kernel) -> Float[Array, " terms"]:
    return jnp.concatenate([part for part in (kernel.additive, kernel.curved) if part is not None])


def few_affecting(kernels: Kernel) -> Affecting:
    """For each output's kernel, on the host. Among many inputs, only categories have effects."""
    if kernels.additive is None or kernels.curved is not None:
        return None
    affects = np.any(kernels.additive, axis=0)
    return np.flatnonzero(affects).astype(np.float32) if 0 < affects.mean() < 0.5 else None


def own_covariance(kernel: Kernel, points: Points) -> Float[Array, "rows rows"]:
    same = jnp.eye(len(points.x), dtype=bool)
    return jnp.where(
        same, prior_variance(kernel, points)[:, None], covariance(kernel, points, points)
    )


def prior_variance(
    kernel: Kernel, points: Points, affecting: Affecting = None
) -> Float[Array, " rows"]:
    """Without the noise."""
    kernel, points = _only(affecting, (kernel, points))
    if kernel.additive is None:
        return jnp.broadcast_to(kernel.signal, len(points.x))
    near = jnp.clip(points.x.T, -REACH, REACH)
    each = kernel.additive[:, None] * (near**2 + _blank_squares(kernel, points))
    if kernel.curved is not None:
        # Beyond the span, the curvature is as unknown as before there were any rows.
        beyond = near**2 - _within_span(kernel, near) ** 2
        each += kernel.curved[:, None] * (_curves(kernel, points) ** 2 + beyond**2)
    return kernel.signal + _weighted_sum(jnp.ones_like(kernel.additive), each)


def own_parts(kernel: Kernel, points: Points) -> Parts:
    same = jnp.eye(len(points.x), dtype=bool)
    r = jnp.where(same, 0, _distance(_squared_distances(kernel, points, points)))
    near, fall = SHORTENING * r, decay(r)
    long = kernel.signal * (1 - kernel.short) * fall
    short = kernel.signal * kernel.short * fall**SHORTENING
    steepness = (long * (1 + r) + SHORTENING**2 * short * (1 + near)) / 6
    return Parts(
        long * (1 + r + r**2 / 3), short * (1 + near + near**2 / 3), jnp.where(same, 0, steepness)
    )


def weighted_slopes(
    kernel: Kernel, points: Points, parts: Parts, weights: Float[Array, "rows rows"]
) -> Slopes:
    """Row sums of `weights` times the derivatives of `own_covariance`."""
    squares, features = _squares(points), points.x.shape[1]
    # On a CPU, a product with these is several times as fast as a sum.
    ones = jnp.ones_like(squares[:, 0])
    terms = jnp.column_stack([squares, points.x, ones])
    steepness = weights * parts.steepness
    of_squares, of_x, total = jnp.split(steepness @ terms, [features, 2 * features], axis=1)
    distances = squares * total + of_squares - 2 * points.x * of_x
    additive = alike = None
    if kernel.alike is not None and points.doubt is not None:
        own = (_BLANKS_APART - 1) * (points.doubt * total + steepness @ points.doubt)
        shared = 2 * _BLANKS_APART * points.doubt * (steepness @ jnp.sign(points.doubt))
        change = kernel.alike[None] * (own - shared)
        distances += change
        alike = -5 * change @ (kernel.relevance**2 * (1 - kernel.alike))
    if kernel.additive is not None:
        additive, of_alike = _effect_slopes(kernel, points, weights)
        alike = None if alike is None else alike + of_alike
    return Slopes(
        relevance=-10 * kernel.relevance[None] ** 2 * distances,
        long=(weights * parts.long) @ ones,
        short=(weights * parts.short) @ ones,
        additive=additive,
        alike=alike,
    )


def _effect_slopes(
    kernel: Kernel, points: Points, weights: Float[Array, "rows rows"]
) -> tuple[Float[Array, "rows features"], Float[Array, " rows"]]:
    """The effects' part of `weighted_slopes`: in their variances, and in `alike`."""
    assert kernel.additive is not None
    terms, features = effect_terms(kernel, points).T, points.x.shape[1]
    each = terms * (weights @ terms) * effect_variances(kernel)[None]
    slopes = each if kernel.curved is None else each[:, :features] + each[:, features:]
    of_alike = jnp.zeros_like(each[:, 0])
    if points.doubt is None:
        return slopes, of_alike
    unknown, own = kernel.additive[None] * points.doubt, diagonal(weights)[:, None]
    if kernel.alike is None:
        return slopes + unknown * own, of_alike
    shared = _BLANKS_APART * (weights @ jnp.sign(points.doubt))
    change = kernel.alike[None] * unknown * (shared - own)
    return slopes + unknown * own + change, change @ (1 - kernel.alike)


def _only(affecting: Affecting, whole: _Inputs) -> _Inputs:
    if affecting is None:
        return whole
    places = affecting.astype(jnp.uint32)
    return jax.tree.map(lambda array: array.T[places].T if array.ndim else array, whole)


def _weighted_sum(weight: Float[Array, " terms"], terms: Float[Array, "terms rows"]) -> Array:
    # On a CPU, a product beats a sum. With one row of weights, JAX 0.12 takes ten times as long.
    return jnp.matmul(jnp.stack([weight, weight]), terms, precision="highest")[0]


def _curves(kernel: Kernel, points: Points) -> Float[Array, "features rows"]:
    squares = _within_span(kernel, jnp.clip(points.x.T, -REACH, REACH)) ** 2
    return (squares if points.doubt is None else squares + points.doubt.T) - USUAL_SQUARE


def _within_span(kernel: Kernel, x: Float[Array, "features rows"]) -> Array:
    if kernel.low is None or kernel.high is None:
        return x
    return jnp.clip(x, kernel.low[:, None], kernel.high[:, None])


def _blank_squares(kernel: Kernel, points: Points) -> Float[Array, "features #rows"]:
    """How far each blank stands from its input's mean."""
    if points.doubt is None:
        return jnp.zeros_like(kernel.relevance)[:, None]
    if kernel.alike is None:
        return points.doubt.T
    return (1 + (_BLANKS_APART - 1) * kernel.alike[:, None]) * points.doubt.T


def _squares(points: Points) -> Float[Array, "rows features"]:
    return points.x**2 if points.doubt is None else points.x**2 + points.doubt


def _squared_distances(kernel: Kernel, a: Points, b: Points) -> Array:
    """In lengths, times the Matérn kernel's 5."""
    weight = 5 * kernel.relevance**2

    def norms(points: Points) -> Array:
        return _weighted_sum(weight, points.x.T**2 + _blank_squares(kernel, points))

    products = jnp.matmul(-2 * a.x * weight[None], b.x.T, precision="highest")
    if kernel.alike is not None and a.doubt is not None and b.doubt is not None:
        shared = 2 * _BLANKS_APART * (kernel.alike * weight)[None] * a.doubt
        products -= jnp.matmul(shared, jnp.sign(b.doubt.T), precision="highest")
    return products + norms(b)[None] + norms(a)[:, None]


def _distance(squared: Array) -> Array:
    # The floor keeps the gradient finite where two rows coincide.
    return jnp.sqrt(jnp.maximum(squared, 1e-12))


def _matern(kernel: Kernel, squared: Array) -> Array:
    r = _distance(squared)

    def polynomial(size: Array, rate: int) -> Array:
        return size + r * (size * rate + r * (size * (rate**2 / 3)))

    long = polynomial(kernel.signal * (1 - kernel.short), 1)
    short, fall = polynomial(kernel.signal * kernel.short, SHORTENING), decay(r)
    return fall * (long + short * fall ** (SHORTENING - 1))
