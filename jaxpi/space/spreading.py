"""Choose the first experiments so that they cover the space evenly."""

import numpy as np
from scipy.spatial.distance import cdist

_OPTIONS = 512


def evenly(options: np.ndarray, taken: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Positions of `n` encoded options, each the best addition to those before and the `taken`.

    The best is the one that brings them closest to all the options in energy distance, as for the
    support points of Mak and Joseph (Ann. Statist. 46, 2562, 2018). Unlike the farthest row, it
    does not favour corners.
    """
    order = rng.permutation(len(options))
    if n > _OPTIONS:
        return order[:n]
    order = order[: max(_OPTIONS, 4 * n)]
    x, others = (_quantiles(rows, options[order]) for rows in (options[order], taken))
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


def _quantiles(rows: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each value's place in its column of the reference, so that no unit or log scale matters."""
    places = [
        np.searchsorted(column, values, "left") + np.searchsorted(column, values, "right")
        for column, values in zip(np.sort(reference, axis=0).T, rows.T, strict=True)
    ]
    return np.transpose(places) / (2 * len(reference))
