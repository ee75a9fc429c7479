import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from jaxpi import ForestRegressor
from tests.support import regression

X, y = regression()

EXPECTED_FAILURES = {
    f"check_sample_weight_equivalence_on_{kind}_data": (
        "A repeated row is drawn into bags independently of its copy; a weighted row is not."
    )
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore:For most rows")
@parametrize_with_checks([ForestRegressor(16)], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_trees_are_scikit_learns_on_standardised_outputs():
    model = ForestRegressor(4, min_samples_leaf=5, calibration="none", random_state=0).fit(
        X[:, :1], y
    )
    assert (model.inbag_.sum(axis=1) == len(X)).all()
    for counts, found in zip(
        model.inbag_, model.predict_trees(X[:, :1]).swapaxes(0, 1), strict=True
    ):
        tree = DecisionTreeRegressor(min_samples_leaf=5).fit(X[:, :1], y / y.std(axis=0), counts)
        np.testing.assert_allclose(found, tree.predict(X[:, :1]) * y.std(axis=0), atol=1e-7)


def test_one_output_keeps_the_shape_of_y():
    model = ForestRegressor(random_state=0).fit(X, y[:, 0])
    mean, std = model.predict(X, return_std=True)
    assert mean.shape == std.shape == (100,)
    assert model.predict(X, return_cov=True)[1].shape == (100, 1, 1)
    assert model.predict_distribution(X).log_prob(y[:, 0]).shape == (100,)
    assert clone(model).fit(X, y[:, :1]).predict(X).shape == (100, 1)


@pytest.mark.parametrize("splitter", ["best", "random"])
def test_a_seed_gives_one_model_for_any_n_jobs(splitter):
    data = regression(600)
    one, *others = (
        ForestRegressor(16, splitter=splitter, n_jobs=n, random_state=3).fit(*data)
        for n in (1, 3, -1)
    )
    for other in others:
        np.testing.assert_array_equal(other.predict_trees(X), one.predict_trees(X))
        np.testing.assert_array_equal(other.alpha_, one.alpha_)


def test_a_row_alone_or_among_many(either):
    many = regression(70_001, seed=1)[0]
    mean, cov = either.predict(many, return_cov=True)
    for row in (0, 40_000, 70_000):
        alone = either.predict(many[row : row + 1], return_cov=True)
        np.testing.assert_allclose(alone[0][0], mean[row], atol=1e-6)
        np.testing.assert_allclose(alone[1][0], cov[row], atol=1e-6)


def test_weights():
    weights = np.repeat([1.0, 0.0], [70, 30])
    weighted = ForestRegressor(random_state=0).fit(
        X, np.where(weights[:, None] > 0, y, 1e9), weights
    )
    dropped = ForestRegressor(random_state=0).fit(X[:70], y[:70])
    np.testing.assert_allclose(
        weighted.predict(X, return_cov=True)[1], dropped.predict(X, return_cov=True)[1]
    )
    heavy = ForestRegressor(min_samples_leaf=100, random_state=0).fit(X, y, 1 + 99 * weights)
    np.testing.assert_allclose(
        heavy.predict(X[:1])[0], np.average(y, 0, 1 + 99 * weights), atol=0.1
    )


def test_importances_are_close_to_scikit_learns(model):
    reference = RandomForestRegressor(64, random_state=0).fit(X, y / y.std(axis=0))
    np.testing.assert_allclose(
        model.feature_importances_, reference.feature_importances_, atol=0.03
    )


def test_very_many_inputs():
    wide = np.random.default_rng(0).random((20, 70_000))
    model = ForestRegressor(4, max_features=50, calibration="none", random_state=0).fit(
        wide, np.arange(20.0)
    )
    trees = model.predict_trees(wide)[:, :, 0]
    np.testing.assert_allclose(trees[model.inbag_.T > 0], np.nonzero(model.inbag_.T)[0], atol=1e-6)


def test_pickle(student):
    copy = pickle.loads(pickle.dumps(student))
    np.testing.assert_array_equal(
        copy.predict_distribution(X).interval(0.9), student.predict_distribution(X).interval(0.9)
    )


def test_no_candidates_give_empty_results(model):
    assert model.predict(X[:0], return_cov=True)[1].shape == (0, 3, 3)
    assert model.predict_probability(X[:0], {0: (0, None), 1: (0, None)}).shape == (0,)
    assert model.predict_trees(X[:0]).shape == (0, 64, 3)


def test_sampling_is_an_option(model):
    goals = {0: (2, None), 1: (None, 7)}
    sampled = model.predict_probability(X[:8], goals, method="sampling", random_state=0)
    np.testing.assert_allclose(sampled, model.predict_probability(X[:8], goals), atol=0.02)


def spoilt(array, value):
    array = array.copy()
    array[7, 2] = value
    return array


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, (X[:1], y[:1]), "at least 2 rows"),
        ({}, (X, y[:50]), "100 rows but y has 50"),
        ({}, (spoilt(X, np.inf), y), "Column 2 is infinite in row 7"),
        ({}, (X, spoilt(y, -np.inf)), "Output 2 is infinite in row 7"),
        ({}, (X, y, -np.ones(100)), "negative"),
        ({}, (X, y, None, np.zeros(100)), "at least 2 groups"),
        ({"n_estimators": 1}, (X, y), "n_estimators"),
        ({"n_estimators": 2, "random_state": 0}, (X[:2], y[:2]), "more trees"),
        ({"calibration": "conformal"}, (X, y), "'student'"),
        ({"level": 68}, (X, y), "level"),
        ({"max_features": 1.5}, (X, y), "max_features"),
        ({"min_samples_leaf": 0}, (X, y), "min_samples_leaf"),
    ],
)
def test_bad_training_input_is_named(settings, arguments, message):
    with pytest.raises(ValueError, match=message):
        ForestRegressor(**settings).fit(*arguments)


def test_bad_candidates_are_named(model):
    many = np.zeros((9000, 4))
    many[8000, 1] = np.inf
    with pytest.raises(ValueError, match="Column 1 is infinite in row 8000"):
        model.predict(many)
    with pytest.raises(NotFittedError):
        ForestRegressor().predict(X)
