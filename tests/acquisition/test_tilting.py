"""The bound on several goals, beside SciPy and the estimate that it must not cut off."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxpi import Prediction
from jaxpi.acquisition import log_probability
from jaxpi.acquisition.feasibility import joint_ceiling
from jaxpi.acquisition.goals import box_for
from jaxpi.acquisition.tail_masses import fast_hazard
from jaxpi.acquisition.tilting import log_bound
from jaxpi.distribution.rowwise import over_rows
from tests.support import random_prediction, scipy_probability

FAMILIES = pytest.mark.parametrize("df", [None, 4.5])


def test_the_hazard_is_scipys():
    z = np.linspace(-5, 40, 999, dtype=np.float32)
    exact = np.exp(stats.norm.logpdf(z.astype(float)) - special.log_ndtr(-z.astype(float)))
    np.testing.assert_allclose(jax.jit(fast_hazard)(z), exact, rtol=2e-5)


def test_it_is_exact_for_independent_goals():
    edge = np.random.default_rng(0).normal(1, 3, (16, 3))
    bound = jax.jit(log_bound)(edge, np.tile(np.eye(3), (16, 1, 1)), None)
    np.testing.assert_allclose(bound, special.log_ndtr(-edge).sum(axis=1), rtol=1e-4)


@FAMILIES
def test_it_lies_a_little_above_scipys_probability(df):
    p = random_prediction(16, 3, df)
    edge = (0.5 - p.mean) / (p.std * (1 if df is None else np.sqrt((df - 2) / df)))
    low, high = np.full(3, 0.5), np.full(3, np.inf)
    exact = np.log([scipy_probability(p, row, low, high) for row in range(16)])
    excess = jax.jit(log_bound)(edge, p.corr, p.df) - exact
    assert excess.min() > -0.01 and np.median(excess) < 0.3
    assert excess.mean() < 0.3 * (np.min(stats.norm.logsf(edge), axis=1) - exact).mean()


@FAMILIES
@pytest.mark.parametrize("first", [(0, None), (0, 1.5), (None, None)])
def test_no_estimate_exceeds_the_ceiling_however_singular_or_far(df, first):
    rng, rows = np.random.default_rng(0), 2000
    root = rng.normal(size=(rows, 4, 4)) * np.exp(rng.normal(0, 2, (rows, 1, 4)))
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    mean = rng.normal(size=(rows, 4)) * np.exp(rng.uniform(-1, 4, (rows, 1)))
    tails = random_prediction(1, 4, df).tails
    p = Prediction(mean, np.ones((rows, 4)), root @ root.transpose(0, 2, 1), tails)
    goals = {3: first, 0: (None, 0), 1: (0, None)}
    ceiling = over_rows(joint_ceiling, p, shared=[box_for(p, goals)])
    assert (log_probability(p, goals) <= ceiling).all()
