"""Search a space by sampling it. Not all of its inputs have a gradient."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxpi.space.dimensions import Categorical
from jaxpi.space.mixture import Mixture
from jaxpi.space.rules import too_strict
from jaxpi.space.space import Space

_SAMPLES = 4096
_MOST_DRAWS, _FEWEST_KEPT = 1 << 18, 16
_PARENTS, _CHILDREN = 32, 64
_STEP_SIZES = (0.2, 0.1, 0.05, 0.02)


def sample(space: Space, rng: np.random.Generator, least: int = 0) -> np.ndarray:
    """Random points that obey the rules. Of a small discrete space, all of them in random order."""
    size, count = max(_SAMPLES, 4 * least), math.prod(space.counts)
    listed = count <= (max(size, _MOST_DRAWS) if space.rules else size)
    points = (
        rng.permutation(space.at(np.arange(int(count)))) if listed else _drawn(space, rng, size)
    )
    allowed = space.allows(points)
    while not listed and allowed.sum() < size and len(points) < _MOST_DRAWS:
        more = _drawn(space, rng, len(points))
        points, allowed = np.vstack([points, more]), np.append(allowed, space.allows(more))
    if allowed.sum() < (1 if listed else _FEWEST_KEPT):
        raise too_strict(space.passed(space.table(points)), is_sample=not listed)
    return points[allowed][:size]


def refine(
    space: Space,
    points: np.ndarray,
    best_of: Callable[[pd.DataFrame, int], np.ndarray],
    rng: np.random.Generator,
    thinned: bool,
) -> np.ndarray:
    """Add ever closer neighbours of the best points, as `best_of(table, count)` ranks them.

    `thinned` adds only the best of those. A smooth model gives them all different scores, so they
    would crowd every other region out of a batch's shortlist.
    """
    found, generation, kept = [points], points, [points]
    for step in _STEP_SIZES:
        parents = generation[best_of(space.table(generation), _PARENTS)]
        children = _neighbours(space, np.repeat(parents, _CHILDREN, axis=0), step, rng)
        kept.append(parents)
        found.append(children[space.allows(children)])
        generation = np.concatenate([parents, found[-1]])
    if thinned:
        found = [*kept, generation[best_of(space.table(generation), _PARENTS)]]
    return np.concatenate(found)


def _drawn(space: Space, rng: np.random.Generator, rows: int) -> np.ndarray:
    points = rng.random((rows, len(space.owner)))
    for entry, span in space.spans:
        if isinstance(entry, Mixture):
            points[:, span] = entry._simplex.sample(rng, rows)
    return points


def _neighbours(
    space: Space, points: np.ndarray, step: float, rng: np.random.Generator
) -> np.ndarray:
    # About two inputs change at a time, so that what is good in the rest survives.
    changes = rng.random(points.shape) < min(0.5, 2 / points.shape[1])
    moved = np.clip(points + step * rng.standard_normal(points.shape), 0, 1)
    redrawn = rng.random(points.shape)
    for entry, span in space.spans:
        if isinstance(entry, Categorical):
            moved[:, span] = redrawn[:, span]
        elif isinstance(entry, Mixture):
            once = entry._simplex.nudged(points[:, span], step, rng)
            twice = changes[:, span].sum(axis=1, keepdims=True) > 1
            moved[:, span] = np.where(twice, entry._simplex.nudged(once, step, rng), once)
            changes[:, span] = changes[:, span].any(axis=1, keepdims=True)
    return np.where(changes, moved, points)
