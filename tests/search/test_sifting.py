"""Sifting, beside a plain sort."""

import numpy as np
import pytest

from jaxpi.calibration.calibration import Estimate
from jaxpi.runtime.chances import Evaluated
from jaxpi.search.sifting import Bar, sift

ROWS, TILES, BATCH = 96, 3, 8


def sifted(ceilings, scores, length, top, refine=None):
    """The rows that come back. Each row's mean is its score."""
    mean = scores[:, None]
    tiles = [
        Evaluated(Estimate(mean[rows], mean[rows], mean[rows, None]), ceilings[rows])
        for rows in np.split(np.arange(ROWS), TILES)
    ]

    def score(tile):
        return Evaluated(tile.estimate, tile.estimate.mean[:, 0])

    found = sift(tiles, length, Bar(np.empty(0), top, False, np.nan), score, BATCH, refine)
    return np.concatenate([some.rows for some in found])


@pytest.mark.parametrize("seed", range(20))
def test_the_best_come_back_once_however_the_ceilings_tie(seed):
    rng = np.random.default_rng(seed)
    levels = np.array([-np.inf, -1, -0.0, 0, 1, np.inf], np.float32)
    ceilings = rng.choice(rng.choice(levels, 3), ROWS)
    scores = (np.minimum(ceilings, 5) - 0.1 - rng.random(ROWS)).astype(np.float32)
    length, top = rng.integers(1, ROWS + 1), rng.integers(1, 40)
    rows = sifted(ceilings, scores, length, top)
    assert len(set(rows)) == len(rows) and rows.max() < length
    assert set(np.argsort(-scores[:length], kind="stable")[:top]) <= set(rows)


@pytest.mark.parametrize("length", [ROWS, ROWS - 7])
def test_a_second_ceiling_is_asked_for_once_and_loses_no_row(length):
    scores = -np.random.default_rng(0).permutation(ROWS).astype(np.float32)
    ceilings, asked = np.ones(ROWS, np.float32), []

    def refine(tile):
        asked.append(tile)
        closer = tile.estimate.mean[:, 0] + 0.5
        # One that is not known rules nothing out.
        return np.where(np.arange(len(closer)) % 4, closer, np.nan)

    rows = sifted(ceilings, scores, length, 3, refine)
    assert set(np.argsort(-scores[:length])[:3]) <= set(rows) and len(asked) == TILES


def test_a_nan_comes_back_to_be_reported():
    scores = -np.arange(ROWS, dtype=np.float32)
    scores[70] = np.nan
    assert 70 in sifted(scores, scores, ROWS, top=1)
