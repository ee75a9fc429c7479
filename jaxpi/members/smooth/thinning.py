"""Approximate fitted processes through a few of their centres (the Nyström method)."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array

from jaxpi.base.precision import float64_now
from jaxpi.members.smooth.kernel import Kernel, Points, own_covariance
from jaxpi.members.smooth.posterior import Posterior, triangular
from jaxpi.members.smooth.processes import Paths, Processes

_FEWEST_CENTRES = 24
# With more inputs the distances are most of the cost, and theirs falls only as the centres do.
_MOST_NARROW_INPUTS = 64
_JITTER = 1e-4


def thinned(processes: Processes, outputs: np.ndarray) -> Processes:
    processes = _of_outputs(jax.device_get(processes), outputs)
    with float64_now():
        covariances = np.asarray(_covariances(processes.kernel, processes.centres), float)
    weights, root = np.asarray(processes.posterior.weights), np.asarray(processes.posterior.root)
    wide = processes.centres.x.shape[1] > _MOST_NARROW_INPUTS
    rank = processes.posterior.rank
    count = max(_FEWEST_CENTRES, rank // (8 if wide else 4))
    real = np.abs(weights).sum(axis=0) > 0
    real[:rank] |= np.abs(root).sum(axis=(0, 1)) > 0
    kept = _most_telling(covariances, weights, real, count)
    across = covariances[:, kept]
    jitter = _JITTER * across[:, :, kept] * np.eye(count)
    # A row's covariances with the kept centres, times this, stand for those with all of them.
    spread = np.linalg.solve(across[:, :, kept] + jitter, across)
    thin_root = triangular(root @ spread[:, :, :rank].swapaxes(1, 2))
    posterior = Posterior._make([(spread @ weights[:, :, None])[:, :, 0], thin_root, None])
    corrections = spread[:, :, :rank] @ np.asarray(processes.paths.corrections)
    thin = dataclasses.replace(
        processes,
        centres=processes.centres.take(kept),
        posterior=posterior,
        paths=processes.paths._replace(corrections=corrections),
    )
    return jax.tree.map(lambda array: np.asarray(array, np.float32), thin)


def _of_outputs(processes: Processes, outputs: np.ndarray) -> Processes:
    paths = processes.paths
    each = processes.kernel, processes.posterior, paths.amplitudes, paths.corrections, paths.slopes
    kernel, posterior, *draws = jax.tree.map(lambda array: array[outputs], each)
    paths = Paths(paths.frequencies, *draws)
    return dataclasses.replace(processes, kernel=kernel, posterior=posterior, paths=paths)


def _most_telling(
    covariances: np.ndarray, weights: np.ndarray, real: np.ndarray, count: int
) -> np.ndarray:
    """Take, one by one, the centre at which those before it miss the means and priors most."""
    own = np.einsum("oii->oi", covariances) + _JITTER * covariances[:, :1, 0]
    means = np.einsum("oij,oj->oi", covariances, weights)
    kept, columns = np.empty(count, int), np.zeros((len(own), count, len(real)))
    for step in range(count):
        kept[step] = centre = np.argmax(np.where(real, (means**2 / own + own).sum(axis=0), -1))
        left = covariances[:, centre] - np.einsum("os,osi->oi", columns[:, :, centre], columns)
        columns[:, step] = column = left / np.sqrt(own[:, centre, None])
        own -= column**2
        means -= column * np.sum(column * weights, axis=1, keepdims=True)
    return kept


@jax.jit
def _covariances(kernel: Kernel, centres: Points) -> Array:
    return jax.vmap(own_covariance, (0, None))(kernel, centres)
