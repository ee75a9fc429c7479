"""Fit one output's process, and predict each training row as if it were new.

A kernel that was tuned on a row predicts it too well, even with the row then left out. So a kernel
is tuned without each of a few folds, and judges that fold alone. Their consensus is the one kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxpi.base.tiling import ON_ONE_THREAD, QUICK_TO_COMPILE
from jaxpi.base.traces import kept
from jaxpi.members.smooth import posterior
from jaxpi.members.smooth.draws import PriorDraws, prior_paths
from jaxpi.members.smooth.kernel import Kernel, Points
from jaxpi.members.smooth.posterior import Belief, Posterior
from jaxpi.members.smooth.tuning import Inputs, Sample, Scores, as_kernel, misfit, tune

# In deviations of the prior. The two ways to fit a smooth output lie about twice as far apart.
_SAME_BALANCE = 3.0
# In the logarithm of the likelihood.
_CLEARLY_WORSE = 2.0


class Tuned(NamedTuple):
    """The kernel to keep, and with a leading axis of folds, each one that did not see a fold."""

    kernel: Kernel
    without_fold: Kernel


@jax.jit(compiler_options=ON_ONE_THREAD | QUICK_TO_COMPILE)
@kept
def tune_in_folds(samples: Sample, whole: Sample, inputs: Inputs) -> Tuned:
    """`samples` has a leading axis of folds. `whole` has rows of every fold."""
    scores = lax.map(lambda sample: tune(sample, inputs), samples)
    without_fold = jax.vmap(as_kernel, (0, None))(scores, inputs)
    agreed = as_kernel(consensus(scores), inputs)
    return Tuned(unless_poor(agreed, without_fold, whole), without_fold)


def consensus(folds: Scores) -> Scores:
    """The average of the folds that agree on which part of the kernel carries the signal.

    Either can, at four times the other's lengths. Halfway between is a poor kernel, which errs
    in ways that no fold has seen.
    """
    balance = folds.short - folds.long
    agrees = jnp.abs(balance - jnp.sort(balance)[(len(balance) - 1) // 2]) < _SAME_BALANCE
    return jax.tree.map(lambda part: jnp.average(part, axis=0, weights=agrees), folds)


def unless_poor(agreed: Kernel, folds: Kernel, sample: Sample) -> Kernel:
    """The `agreed` kernel; or the best fold's, if it fits clearly worse than theirs do on average.

    An average of kernels near one optimum fits at least that well. One that does not lies between
    two, such as a sharp signal and mere noise, and is surer of itself than it has reason to be.
    """
    kernels = jax.tree.map(lambda one, each: jnp.concatenate([one[None], each]), agreed, folds)
    misfits = lax.map(lambda kernel: misfit(kernel, sample), kernels)
    poor = misfits[0] > misfits[1:].mean() + _CLEARLY_WORSE
    return jax.tree.map(lambda part: part[jnp.where(poor, misfits.argmin(), 0)], kernels)


@jax.jit(compiler_options=ON_ONE_THREAD | QUICK_TO_COMPILE)
@kept
def fit_exactly(
    tuned: Tuned,
    sample: Sample,
    group: Int[Array, " rows"] | None,
    in_fold: Bool[Array, "folds rows"],
) -> tuple[Posterior, Belief]:
    """The posterior, and each row's held-out belief."""
    beliefs = lax.map(lambda k: posterior.leave_groups_out(k, sample, group), tuned.without_fold)
    held_out = jax.tree.map(lambda part: jnp.where(in_fold, part, 0).sum(axis=0), beliefs)
    return posterior.exact(tuned.kernel, sample), held_out


@jax.jit
def path_corrections(
    kernel: Kernel,
    fitted: Posterior,
    centres: Points,
    draws: PriorDraws,
    noise: Float[Array, "rank paths"],
) -> Float[Array, "rank paths"]:
    """What turns functions drawn from the prior into draws from the posterior."""
    assert fitted.noise_root is not None
    with jax.default_matmul_precision("highest"):
        prior = prior_paths(kernel, draws, centres.take(slice(fitted.rank)))
        return fitted.root.T @ (fitted.root @ prior + fitted.noise_root @ noise)
