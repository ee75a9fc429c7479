"""Thompson draws and batches, which use the covariance between candidates."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpi import acquisition
from jaxpi.acquisition import batch
from jaxpi.acquisition.batch import greedy_batch
from jaxpi.acquisition.thompson import draw_noise, sample_tile
from jaxpi.base.tiling import Strategy
from jaxpi.model.estimator import predictor_of
from tests.support import regression

X = regression(6, seed=3)[0]
KEY = jax.random.key(0)


def test_candidates_covary_as_their_trees_do(model):
    draws = np.asarray(acquisition.joint_samples(model.surrogate_, X, KEY, 20_000)).reshape(-1, 18)
    trees = (model.predict_trees(X) * model.alpha_).transpose(1, 0, 2).reshape(-1, 18)
    np.testing.assert_allclose(np.corrcoef(draws.T), np.corrcoef(trees.T), atol=0.03)
    np.testing.assert_allclose(draws.std(axis=0), trees.std(axis=0, ddof=1), rtol=0.03)


def test_student_draws_follow_each_rows_prediction(student):
    draws = np.asarray(acquisition.joint_samples(student.surrogate_, X, KEY, 20_000))
    p = student.predict_distribution(X)
    df = float(p.df)
    reference = stats.f(3, df, scale=3 * (df - 2) / df)
    assert stats.kstest(p[0].mahalanobis(draws[:, 0]) ** 2, reference.cdf).pvalue > 0.01


def test_a_key_is_one_function_on_any_batch(model):
    thompson = acquisition.Thompson(KEY, {0: 1, 2: 3}, maximize=False)
    whole = thompson(model.surrogate_, X)
    np.testing.assert_allclose(thompson(model.surrogate_, X[::-1])[::-1], whole, rtol=1e-5)
    draw = np.asarray(acquisition.joint_samples(model.surrogate_, X, KEY)[0])
    np.testing.assert_allclose(whole, -draw @ [1, 0, 3], rtol=1e-5)


def test_a_batch_avoids_copies_and_is_likelier_to_succeed(model):
    originals = regression(30, seed=4)[0]
    pool = np.repeat(originals, 5, axis=0) + np.random.default_rng(0).normal(0, 1e-4, (150, 4))
    goals = {0: (3.4, None), 2: (0.3, None)}
    best = np.argsort(-model.predict_probability(pool, goals, log=True), kind="stable")[:4]
    batch = np.asarray(acquisition.choose_batch(model.surrogate_, pool, goals, 4, KEY))
    assert len(set(best // 5)) == 1 and len(set(batch // 5)) == 4
    assert batch[0] // 5 == best[0] // 5

    draws = np.asarray(acquisition.joint_samples(model.surrogate_, pool, jax.random.key(1), 4000))
    succeeds = (draws[..., 0] > 3.4) & (draws[..., 2] > 0.3)
    assert succeeds[:, batch].any(axis=1).mean() > 1.3 * succeeds[:, best].any(axis=1).mean()

    after = acquisition.choose_batch(model.surrogate_, pool, goals, 4, KEY, pending=pool[batch[:1]])
    np.testing.assert_array_equal(after[:3] // 5, batch[1:] // 5)


@pytest.mark.parametrize(("power", "second"), [(1.0, 2), (0.25, 1)])
def test_the_second_pick_weighs_its_score_against_a_power_of_its_overlap(power, second):
    # Row 1 has a fifth of its successes to itself: 0.9 / 5 is under 0.5, and 0.9 / 5 ** 0.25 over.
    margin = -np.ones((3, 1024), np.float32)
    margin[0, :200] = margin[1, 40:240] = margin[2, 500:600] = 1
    available = np.ones(3, bool)
    picks = greedy_batch(np.log([1, 0.9, 0.5]), margin, ~available, available, 2, power)
    assert picks.tolist() == [0, second]


@pytest.mark.parametrize("points", [1, batch.DRAWS])
def test_a_draw_succeeds_if_it_passes_its_mark(model, points):
    surrogate, x = model.surrogate_, regression(128, seed=1)[0]
    outputs, signs = np.array([2, 0]), np.array([1.0, -1])
    marks = batch.Marks(outputs, signs, regression(points, seed=2)[1][:, outputs] * signs - 0.5)
    noise = draw_noise(surrogate.ensemble, surrogate.calibration, KEY, batch.DRAWS)
    trials = batch.Trials(surrogate.calibration, noise, None, marks)
    margin = predictor_of(model).run(batch.margin_tile, trials, x)
    draws = np.asarray(acquisition.joint_samples(surrogate, x, KEY, batch.DRAWS))
    passes = (draws[..., outputs] * signs > marks.points[:, None]).all(axis=2).T
    assert 0.02 < passes.mean() < 0.98
    assert np.mean((margin > 0) == passes) > 0.999


@pytest.mark.parametrize("name", ["model", "blend"])
def test_a_few_draws_are_those_that_the_same_noise_gives_among_many(name, request):
    surrogate = request.getfixturevalue(name).surrogate_
    own = surrogate.ensemble, surrogate.calibration
    noise, x = draw_noise(*own, KEY, 200), np.float32(X)
    sample = jax.jit(lambda some: sample_tile(*own, some, x, Strategy(False))[1])
    np.testing.assert_allclose(sample(noise[:, :2]), sample(noise)[:, :, :2], atol=2e-3)
