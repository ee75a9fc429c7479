"""Choose experiments without a model, so that they cover the space."""

import numpy as np
from scipy.spatial.distance import cdist

_OPTIONS = 512


def evenly(options: np.ndarray, taken: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Positions of `n` encoded options, each the best addition to those before and the `taken`.

    The best is the one that brings them closest to all the options in energy distance, as for the
    support points of Mak and Joseph (Ann. Statist. 46, 2562, 2018). Unlike the farthest row, it
    does not favour corners.
    """
    if n > _OPTIONS:
        return rng.permutation(len(options))[:n]
    order, x, others = _sampled(options, taken, n, rng)
    distance = cdist(x, x)
    pull, push = distance.mean(axis=1), cdist(x, others).sum(axis=1)
    picks: list[int] = []
    for count in range(len(taken), len(taken) + min(n, len(x))):
        # The first would always be the centre.
        loss = pull - push / (count + 0.5) if count else np.arange(len(x), dtype=float)
        loss[picks] = np.inf
        picks.append(int(np.argmin(loss)))
        push += distance[picks[-1]]
    return order[picks]


def in_gaps(options: np.ndarray, taken: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """As `evenly`, but each most shortens the options' mean distance to their nearest experiment.

    If the `taken` crowd at one end, `evenly` balances them with a crowd at the other.
    """
    if n > _OPTIONS:
        return rng.permutation(len(options))[:n]
    order, x, others = _sampled(options, taken, n, rng)
    distance, nearest = cdist(x, x), cdist(x, others).min(axis=1, initial=np.inf)
    picks: list[int] = []
    for _ in range(min(n, len(x))):
        loss = np.minimum(distance, nearest).sum(axis=1)
        loss[picks] = np.inf
        picks.append(int(np.argmin(loss)))
        nearest = np.minimum(nearest, distance[picks[-1]])
    return order[picks]


def _sampled(
    options: np.ndarray, taken: np.ndarray, n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of some options; then those and the `taken`, on one scale."""
    order = rng.permutation(len(options))[: max(_OPTIONS, 4 * n)]
    return order, _quantiles(options[order], options[order]), _quantiles(taken, options[order])


def _quantiles(rows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each value's place in its column of the reference, so that no unit or log scale matters."""
    places = [
        np.searchsorted(column, values, "left") + np.searchsorted(column, values, "right")
        for column, values in zip(np.sort(reference, axis=0).T, rows.T, strict=True)
    ]
    return np.transpose(places) / (2 * len(reference))
