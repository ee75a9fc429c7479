import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import ensemble
from sklearn.linear_model import Ridge

import jaxpi
from tests.support import out_of_bag, regression

X, y = regression()
NEW = regression(50, seed=1)[0]
FOREST = ensemble.RandomForestRegressor(16, random_state=0).fit(X, y)


@pytest.mark.filterwarnings("ignore:.*sample_weight")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "forest",
    [
        ensemble.RandomForestRegressor(),
        ensemble.RandomForestRegressor(max_samples=0.4, max_depth=3),
        ensemble.RandomForestRegressor(criterion="absolute_error", min_samples_leaf=4),
        ensemble.ExtraTreesRegressor(bootstrap=True),
        ensemble.BaggingRegressor(max_features=3, bootstrap_features=True),
    ],
)
def test_trees_and_bags_are_the_forests(forest, weighted):
    weights = np.resize([1, 2, 0, 3], 100) if weighted else None
    forest.set_params(n_estimators=64, oob_score=True, random_state=0).fit(
        X, y[:, 0], sample_weight=weights
    )
    model = jaxpi.from_sklearn(forest, X, y[:, 0])
    np.testing.assert_allclose(model.predict(NEW), forest.predict(NEW), atol=1e-6)
    np.testing.assert_allclose(model.predict_trees(NEW).mean(axis=1)[:, 0], forest.predict(NEW))
    np.testing.assert_allclose(model.oob_prediction_, forest.oob_prediction_)
    mean, std = out_of_bag(model.predict_trees(X), model.inbag_)
    assert model.alpha_ == pytest.approx(
        np.quantile(np.abs(y[:, :1] - mean) / std, 0.683) / stats.norm.ppf(0.8415)
    )


def test_named_columns_with_blanks():
    table = pd.DataFrame(X, columns=list("abcd")).mask(
        np.random.default_rng(0).random(X.shape) < 0.2
    )
    forest = ensemble.RandomForestRegressor(16, random_state=0).fit(table, y)
    model = jaxpi.from_sklearn(forest, table, y)
    np.testing.assert_allclose(model.predict(table.iloc[:, ::-1]), forest.predict(table), atol=1e-5)
    np.testing.assert_allclose(model.feature_importances_, forest.feature_importances_, atol=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        (X[::-1], y[::-1]),
        (X[:60], y[:60]),
        regression(140),
        regression(seed=9),
        (X, y + 0.1),
        (X, y[:, :2]),
    ],
)
def test_other_rows_are_refused(rows):
    with pytest.raises(ValueError, match="not the rows that the forest was fitted on"):
        jaxpi.from_sklearn(FOREST, *rows)


def test_a_warm_start_on_other_rows_is_refused():
    forest = ensemble.RandomForestRegressor(10, warm_start=True, random_state=0).fit(X, y)
    forest.set_params(n_estimators=12).fit(*regression(len(X), seed=7))
    with pytest.raises(ValueError, match="not the rows that the forest was fitted on"):
        jaxpi.from_sklearn(forest, X, y)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ensemble.ExtraTreesRegressor(4), "bootstrap=False"),
        (ensemble.RandomForestClassifier(4), "classifier"),
        (ensemble.BaggingRegressor(Ridge()), "jaxpi.calibrate"),
        (ensemble.GradientBoostingRegressor(n_estimators=2), "needs the bags"),
    ],
)
def test_other_models_are_refused(other, message):
    labels = (y[:, 0] > 2) * 1
    with pytest.raises((ValueError, TypeError), match=message):
        jaxpi.from_sklearn(other.fit(X, labels), X, labels)


@pytest.mark.skipif(
    "categorical_features" not in inspect.signature(ensemble.RandomForestRegressor).parameters,
    reason="categorical splits came in scikit-learn 1.10",
)
def test_categorical_splits_are_refused_by_name():
    coded = np.floor(X * 4)
    forest = ensemble.RandomForestRegressor(4, categorical_features=[0]).fit(coded, y[:, 0])
    with pytest.raises(ValueError, match="categorical splits"):
        jaxpi.from_sklearn(forest, coded, y[:, 0])
