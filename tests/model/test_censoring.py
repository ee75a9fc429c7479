"""Measurements that lie on a bound, against the censored normal that made them."""

import numpy as np
import pytest
from scipy import stats

import jaxpi
from jaxpi.calibration.mixing import DF
from jaxpi.model.censoring import find_edges, uncensored
from tests.support import regression

NOISE = 8


def latent(x):
    return 200 * x[:, 0] + 100 * x[:, 1] - 100


def fit(seed):
    x, _ = regression(60, seed=seed)
    y = np.clip(latent(x) + np.random.default_rng(seed).normal(0, NOISE, 60), 0, 100)
    return (
        jaxpi.Campaign.default_estimator()
        .set_params(bounds={0: (0, 100)}, random_state=0)
        .fit(x, y)
    )


@pytest.fixture(scope="module")
def models():
    """Stated chances move by about 0.05 between samples. Seed 1 is the new rows'."""
    return [fit(seed) for seed in (0, *range(2, 10))]


@pytest.mark.parametrize(("goal", "sign", "bound"), [((None, 0), -1, 0), ((100, None), 1, 100)])
def test_the_chance_of_being_on_a_bound(models, goal, sign, bound):
    new, _ = regression(500, seed=1)
    exact = stats.norm.cdf(sign * (latent(new) - bound) / NOISE)
    each = np.array([model.predict_probability(new, {0: goal}) for model in models])
    for stated in (each[0], each.mean(axis=0)):
        assert stated.mean() == pytest.approx(exact.mean(), abs=0.08)
        assert stated[exact < 0.01].mean() < 0.03
    assert each[:, exact > 0.99].mean() > 0.85


def test_a_saved_model_keeps_its_pull(models, tmp_path):
    model = models[0]
    jaxpi.save(model, tmp_path / "model.jaxpi")
    new, _ = regression(500, seed=1)
    np.testing.assert_array_equal(
        jaxpi.load(tmp_path / "model.jaxpi").predict(new), model.predict(new)
    )


def test_uncensored_values_follow_the_distribution_that_was_cut_off():
    rng = np.random.default_rng(0)
    mean, std = rng.uniform(-2, 2, (4000, 2)), rng.uniform(0.5, 2, (4000, 2))
    y = np.clip(mean + std * rng.standard_t(DF, mean.shape), -1, [1.5, np.inf])
    y[::7, 0] = np.nan
    side = (y == 1.5).astype(float) - (y == -1)
    restored = uncensored(y, side, mean, std)
    np.testing.assert_array_equal(np.clip(restored, -1, [1.5, np.inf]), y)
    for z in ((restored - mean) / std).T:
        assert stats.kstest(z, stats.t(DF).cdf, nan_policy="omit").pvalue > 0.05
    edges = find_edges(y, side)
    assert (edges.low == -1).all() and edges.high[0] == 1.5 and edges.high[1] > 1e3
    assert find_edges(y, 0 * side) is None
