"""Goals on passes, ratings and counts."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpi
from jaxpi import acquisition
from jaxpi.distribution.warped_prediction import WarpedPrediction
from tests.support import regression

X, Y = regression(60)
NEW, NEW_Y = regression(500, seed=1)


def graded(y):
    return pd.DataFrame(
        {"rating": np.round(y[:, 0]), "passed": 1.0 * (y[:, 2] > 0.3), "b": y[:, 1]}
    )


@pytest.fixture(scope="module")
def model():
    return jaxpi.Campaign.default_estimator().set_params(random_state=0).fit(X, graded(Y))


@pytest.mark.filterwarnings("error:The goal")
@pytest.mark.parametrize(
    ("name", "low", "high"), [("passed", 1, np.inf), ("rating", 2, np.inf), ("rating", 2, 2)]
)
def test_the_stated_chance_is_the_share_that_succeed(model, name, low, high):
    met = graded(NEW_Y)[name].between(low, high).to_numpy()
    stated = model.predict_probability(NEW, {name: (low, high)})
    best = np.argsort(-stated)[:50]
    assert stated.mean() == pytest.approx(met.mean(), abs=0.08)
    # The spread includes the rounding's own, so the chance of one exact step is understated.
    assert -0.05 < met[best].mean() - stated[best].mean() < (0.25 if low == high else 0.15)


@pytest.mark.filterwarnings("ignore::jaxpi.exceptions.CalibrationWarning")
def test_each_whole_number_takes_the_values_that_round_to_it():
    model = jaxpi.ForestRegressor(transform="auto", random_state=0).fit(X, np.round(Y[:, 2]) - 1)
    p = model.predict_distribution(NEW[:50])
    normal = stats.norm(p.latent.mean[:, 0], p.latent.std[:, 0])
    for goal, (low, high) in {(0, 0): (-0.5, 0.5), (-0.8, 0): (-0.8, 0.5)}.items():
        expected = normal.cdf(high) - normal.cdf(low)
        np.testing.assert_allclose(acquisition.probability(p, {0: goal}), expected, atol=1e-4)


def test_a_count_that_was_fitted_beyond_its_bound_takes_only_a_quarter_step(model):
    closed = model.predict_distribution(NEW[:8]).marginal("passed")
    p = WarpedPrediction(closed.latent, closed.warp._replace(high=np.full(1, np.inf)))
    scale = p.latent.std[:, 0] * np.sqrt(1 - 2 / p.df)
    none = stats.t.cdf(0.25, p.df, p.latent.mean[:, 0], scale)
    np.testing.assert_allclose(acquisition.probability(p, {0: (0, 0)}), none, atol=1e-4)
    chances = [acquisition.probability(p, {0: (end, None)}) for end in (0.1, 0.4, 0.5, 1, 0.6, 0.9)]
    assert (np.diff(chances, axis=0) <= 0).all()
    np.testing.assert_allclose(chances[3], 1 - none, atol=1e-4)
    # Between two bounds, neither gives way.
    halfway = stats.t.sf(0.5, p.df, p.latent.mean[:, 0], scale)
    np.testing.assert_allclose(acquisition.probability(closed, {0: (1, 1)}), halfway, atol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxpi.exceptions.CalibrationWarning")
@pytest.mark.parametrize(
    ("ones", "largest", "goal", "high"),
    [(20, 1, 1, 1), (18, 1, 1, np.inf), (30, 2, 1, np.inf), (30, 1, 2, np.inf)],
)
def test_many_ones_and_no_two_are_a_pass_or_fail_unless_more_is_sought(ones, largest, goal, high):
    y = np.r_[largest, np.arange(1, 60) < ones]
    estimator = jaxpi.ForestRegressor(bounds="auto", random_state=0)
    campaign = jaxpi.Campaign(NEW, {"n": (goal, None)}, estimator=estimator)
    campaign.tell(X, {"n": y})
    warp = campaign.model.predict_distribution(NEW[:8]).warp
    assert (warp.low.item(), warp.high.item()) == (0, high)


@pytest.mark.slow
def test_every_way_of_scoring_agrees(model):
    p, key = model.predict_distribution(NEW[:8]), jax.random.key(0)
    whole, halves = (
        {"rating": (2, 3), "passed": (1, None)},
        {"rating": (1.5, 3.5), "passed": (0.5, None)},
    )
    for score in (
        lambda goals: model.predict_probability(NEW[:8], goals),
        lambda goals: acquisition.sampled_probability(p, goals, key, samples=256),
        lambda goals: acquisition.log_expected_improvement(p, 6.0, "b", goals=goals),
        lambda goals: acquisition.expected_hypervolume_improvement(
            p, [[6.0, 2.0]], [0.0, 0.0], ["b", "rating"], goals=goals
        ),
        jax.jit(lambda goals: acquisition.probability(p, goals)),
    ):
        np.testing.assert_allclose(score(whole), score(halves), rtol=1e-5)


def test_it_is_reported_and_saved(model, tmp_path):
    said = [line.split()[0] for line in model.report().assumptions if "whole numbers" in line]
    assert said == ["'rating'", "'passed'"]
    jaxpi.save(model, tmp_path / "model.jaxpi")
    loaded, goals = jaxpi.load(tmp_path / "model.jaxpi"), {"passed": (1, None)}
    np.testing.assert_array_equal(
        loaded.predict_probability(NEW, goals), model.predict_probability(NEW, goals)
    )


def test_the_papers_model_takes_a_goal_as_it_is():
    model = jaxpi.ForestRegressor(random_state=0).fit(X, graded(Y))
    p = model.predict_distribution(NEW[:50])
    expected = stats.norm.sf(2, p.mean[:, 0], p.std[:, 0])
    stated = model.predict_probability(NEW[:50], {"rating": (2, None)})
    np.testing.assert_allclose(stated, expected, atol=1e-4)
