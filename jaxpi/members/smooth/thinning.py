"""Approximate fitted processes through a few of their centres (the Nyström method)."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array

from jaxpi.base.precision import float64_now
from jaxpi.members.smooth.kernel import Kernel, Points, own_covariance
from jaxpi.members.smooth.posterior import Posterior, triangular
from jaxpi.members.smooth.processes import Processes

_FEWEST_CENTRES = 24
# With more inputs the distances are most of the cost, and theirs falls only as the centres do.
_MOST_NARROW_INPUTS = 64
_JITTER = 1e-4


def thinned(processes: Processes) -> Processes:
    processes = jax.device_get(processes)
    with float64_now():
        covariances = np.asarray(_covariances(processes.kernel, processes.centres), float)
    weights, root = np.asarray(processes.posterior.weights), np.asarray(processes.posterior.root)
    wide = processes.centres.x.shape[1] > _MOST_NARROW_INPUTS
    count = max(_FEWEST_CENTRES, processes.n_centres // (8 if wide else 4))
    kept = _most_telling(covariances, weights, np.abs(root).sum(axis=(0, 1)) > 0, count)
    across = covariances[:, kept]
    jitter = _JITTER * across[:, :, kept] * np.eye(count)
    # A row's covariances with the kept centres, times this, stand for those with all of them.
    spread = np.linalg.solve(across[:, :, kept] + jitter, across)
    posterior = Posterior._make(
        [(spread @ weights[:, :, None])[:, :, 0], triangular(root @ spread.swapaxes(1, 2)), None]
    )
    corrections = spread @ np.asarray(processes.paths.corrections)
    thin = dataclasses.replace(
        processes,
        centres=processes.centres.take(kept),
        posterior=posterior,
        paths=processes.paths._replace(corrections=corrections),
    )
    return jax.tree.map(lambda array: np.asarray(array, np.float32), thin)


def _most_telling(
    covariances: np.ndarray, weights: np.ndarray, real: np.ndarray, count: int
) -> np.ndarray:
    """Take, one by one, the centre at which those before it miss the means and priors most."""
    left, kept = covariances.copy(), np.empty(count, int)
    least = _JITTER * covariances[:, :1, 0]
    for step in range(count):
        own = np.einsum("oii->oi", left) + least
        missed = np.einsum("oij,oj->oi", left, weights) ** 2 / own + own
        kept[step] = centre = np.argmax(np.where(real, missed.sum(axis=0), -1))
        column = left[:, centre] / np.sqrt(own[:, centre, None])
        left -= column[:, :, None] * column[:, None]
    return kept


@jax.jit
def _covariances(kernel: Kernel, centres: Points) -> Array:
    return jax.vmap(own_covariance, (0, None))(kernel, centres)
