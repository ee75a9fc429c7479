"""Condition a kernel on training rows: exactly, or through a few hundred inducing rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxpi.base.inverse import inverse_root, lower_root
from jaxpi.distribution.elimination import outer
from jaxpi.members.smooth.kernel import (
    Affecting,
    Kernel,
    Points,
    covariance,
    own_covariance,
    prior_variance,
)
from jaxpi.members.smooth.tuning import Sample, centred, noisy_covariance, row_noise

# Of the prior's variance. It keeps the inducing rows' inverse small enough for float32 to use.
_JITTER = 1e-4
# Of the root's rows. Shorter blocks skip more zeros, but each is a call of its own. XLA's product
# takes six rows at a time on a CPU with AVX2.
_BLOCK = 48


class Posterior(NamedTuple):
    """With k a row's covariances with the centres, the mean is level + k · `weights`.

    Attributes:
        root: The variance is the prior's + noise - |root k|². Its cost grows as the square of the
            centres, so it may take only the first few, as many as the `rank`.
        noise_root: Its square is I - root K rootᵀ, for K those centres' own covariance. Only
            drawing paths needs it, so it is not kept.
    """

    weights: Float[Array, " centres"]
    root: Float[Array, "rank rank"]
    noise_root: Float[Array, "rank rank"] | None = None

    @property
    def rank(self) -> int:
        return self.root.shape[-1]


class Belief(NamedTuple):
    """The mean and variance of a new measurement."""

    mean: Float[Array, "*rows"]
    variance: Float[Array, "*rows"]


class Sums(NamedTuple):
    """All that the low-rank model needs of some rows. Those of two sets of rows add."""

    gram: Float[Array, "centres centres"]
    moment: Float[Array, " centres"]


class Factors(NamedTuple):
    """The Cholesky factor of I + `Sums.gram`, and `Sums.moment` divided by it."""

    lower: Float[Array, "centres centres"]
    moment: Float[Array, " centres"]


def believe(
    kernel: Kernel, posterior: Posterior, centres: Points, at: Points, affecting: Affecting = None
) -> Belief:
    """The root must be `triangular`. Most of its zeros are then skipped."""
    # With the rows last, a CPU's vectors are full however few the centres are.
    k = covariance(kernel, centres, at, affecting)
    ends = range(posterior.rank, 0, -_BLOCK)
    blocks = (_product(posterior.root[max(end - _BLOCK, 0) : end, :end], k[:end]) for end in ends)
    explained = sum(jnp.sum(block**2, axis=0) for block in blocks)
    variance = jnp.maximum(prior_variance(kernel, at, affecting) - explained, 0) + kernel.noise
    # As a product of a vector and a matrix, this would add a third to the time under JAX 0.12.
    return Belief(kernel.level + jnp.sum(posterior.weights[:, None] * k, axis=0), variance)


def triangular(root: np.ndarray) -> np.ndarray:
    """A square, lower triangular root for which |root k| is the same. Leading axes are kept."""
    return np.flip(np.linalg.qr(root[..., ::-1], mode="r"), (-2, -1))


def exact(kernel: Kernel, sample: Sample) -> Posterior:
    """The centres are the sample's own rows."""
    known = sample.weight > 0
    root = jnp.where(known[None], inverse_root(noisy_covariance(kernel, sample)), 0)
    weights = _product(root.T, _product(root, centred(kernel, sample)))
    noise = jnp.sqrt(row_noise(kernel, sample))
    return Posterior(weights, root, root * noise[None])


def leave_groups_out(kernel: Kernel, sample: Sample, group: Int[Array, " rows"] | None) -> Belief:
    """What the rows of all other groups say of each row, in closed form. None is a group a row.

    Reference: Rasmussen and Williams (2006), section 5.4.2, with blocks for single rows.
    """
    root = inverse_root(noisy_covariance(kernel, sample))
    solved = _product(_product(root, centred(kernel, sample)), root)
    if group is None:
        doubt = 1 / jnp.sum(root**2, axis=0)
        residual = doubt * solved
    else:
        inverse = _product(root.T, root)
        block_root = inverse_root(jnp.where(group[:, None] == group[None], inverse, 0))
        doubt = jnp.sum(block_root**2, axis=0)
        residual = _product(_product(block_root, solved), block_root)
    variance = jnp.maximum(doubt - row_noise(kernel, sample), 0) + kernel.noise
    return Belief(sample.y - residual, variance)


@jax.jit
def inducing_root(kernel: Kernel, centres: Points) -> Float[Array, "centres centres"]:
    jitter = _JITTER * jnp.diag(prior_variance(kernel, centres))
    return inverse_root(own_covariance(kernel, centres) + jitter)


@jax.jit
def low_rank_sums(kernel: Kernel, centres: Points, root: Array, sample: Sample) -> Sums:
    """What the centres cannot express of a row counts as its noise.

    Reference: Snelson and Ghahramani, "Sparse Gaussian processes using pseudo-inputs" (2006).
    """
    features, lost = _projected(kernel, centres, root, sample.points)
    weighted = (features * _precision(kernel, sample, lost)[:, None]).T
    return Sums(_product(weighted, features), _product(weighted, centred(kernel, sample)))


@jax.jit(static_argnames="rank")
def low_rank(root: Array, sums: Sums, rank: int) -> Posterior:
    """The `root` is triangular, so its corner is that of the first `rank` centres alone."""
    lower, moment = factorise(sums)
    weights = _product(root.T, solve_triangular(lower, moment, lower=True, trans=1))
    information, axes = jnp.linalg.eigh(sums.gram[:rank, :rank])
    left = 1 / (1 + jnp.maximum(information, 0))
    turned = _product(axes.T, root[:rank, :rank])
    return Posterior(weights, jnp.sqrt(1 - left)[:, None] * turned, jnp.diag(jnp.sqrt(left)))


@jax.jit
def factorise(sums: Sums) -> Factors:
    lower = lower_root(sums.gram + jnp.eye(len(sums.gram)))
    return Factors(lower, solve_triangular(lower, sums.moment, lower=True))


@jax.jit(static_argnames="rank")
def low_rank_held_out(
    kernel: Kernel, centres: Points, root: Array, factors: Factors, held: Sample, rank: int
) -> Belief:
    """What `low_rank` would say of a few rows, were those that have a weight taken out of its sums.

    Woodbury's identity takes them out, so one factorisation serves many sets of rows.
    """
    features, lost = _projected(kernel, centres, root, held.points)
    scale = jnp.sqrt(_precision(kernel, held, lost))
    whitened = solve_triangular(factors.lower, features.T, lower=True).T

    def taken_out(rows: Array) -> tuple[Array, Array]:
        shared = _product(rows, rows.T)
        back = inverse_root(jnp.eye(len(rows)) - outer(scale) * shared) * scale[None]
        return back, _product(back, shared)

    fitted = _product(whitened, factors.moment)
    back, pull = taken_out(whitened)
    mean = fitted - _product(_product(back, centred(kernel, held) - fitted), pull)
    first = whitened[:, :rank]
    doubt = jnp.sum(first**2, axis=1) + jnp.sum(taken_out(first)[1] ** 2, axis=0)
    lost += jnp.sum(features[:, rank:] ** 2, axis=1)
    return Belief(kernel.level + mean, lost + doubt + kernel.noise)


def _precision(kernel: Kernel, sample: Sample, lost: Array) -> Float[Array, " rows"]:
    return sample.weight / (kernel.noise + sample.weight * lost)


def _projected(kernel: Kernel, centres: Points, root: Array, at: Points) -> tuple[Array, Array]:
    """Rows in terms of the centres, and the variance of each that the centres cannot express."""
    features = _product(covariance(kernel, at, centres), root.T)
    return features, jnp.maximum(prior_variance(kernel, at) - jnp.sum(features**2, axis=1), 0)


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")
