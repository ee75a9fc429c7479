"""The guess that orders a race, beside SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from jaxpi import Prediction
from jaxpi.acquisition.feasibility import rough_log_probability
from jaxpi.acquisition.goals import box_for
from jaxpi.distribution.rowwise import over_rows
from tests.support import random_prediction, scipy_probability

INF = np.inf
BOXES = {
    "one-sided": ([0.5, -INF, 0.5], [INF, 0.0, INF]),
    "two-sided": ([0.5, -1.0, -INF], [0.7, 0.5, 0.0]),
}


def guess(p, low, high):
    goals = dict(enumerate(zip(low, high, strict=True)))
    return over_rows(rough_log_probability, p, shared=[box_for(p, goals)])


@pytest.mark.parametrize("goals", [1, 3, 30])
def test_it_is_exact_for_independent_goals(goals):
    mean = np.random.default_rng(0).normal(-1, 3, (24, goals))
    p = Prediction(mean, np.ones_like(mean), np.tile(np.eye(goals), (24, 1, 1)))
    exact = special.log_ndtr(mean).sum(axis=1)
    np.testing.assert_allclose(guess(p, [0] * goals, [INF] * goals), exact, rtol=1e-4)


@pytest.mark.parametrize("df", [None, 4.5])
@pytest.mark.parametrize("box", BOXES)
def test_it_is_far_nearer_to_scipy_than_independence_is(box, df):
    p, (low, high) = random_prediction(24, 3, df), np.array(BOXES[box])
    exact = np.log([scipy_probability(p, row, low, high) for row in range(24)])
    apart = Prediction(p.mean, p.std, np.tile(np.eye(3), (24, 1, 1)), p.tails)
    error, if_apart = (np.median(np.abs(guess(q, low, high) - exact)) for q in (p, apart))
    assert error < 0.1 and error < if_apart / 2
    assert stats.spearmanr(guess(p, low, high), exact).statistic > 0.97


@pytest.mark.parametrize("df", [None, 4.5])
@pytest.mark.parametrize("first", [(0, INF), (0, 1.5), (1, 1), (-INF, INF), (1e30, INF)])
def test_it_is_finite_however_singular_or_far(df, first):
    rng, rows = np.random.default_rng(0), 2000
    root = rng.normal(size=(rows, 3, 3)) * np.exp(rng.normal(0, 4, (rows, 1, 3)))
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    mean = rng.normal(size=(rows, 3)) * np.exp(rng.uniform(-1, 20, (rows, 1)))
    tails = random_prediction(1, 3, df).tails
    p = Prediction(mean, np.ones_like(mean), root @ root.transpose(0, 2, 1), tails)
    logs = guess(p, [first[0], -INF, 0], [first[1], 0, INF])
    assert np.isfinite(logs).all() and (logs <= 0).all()
