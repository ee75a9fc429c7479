import numpy as np
import pandas as pd
import pytest

from jaxpi import ForestRegressor, metrics
from jaxpi.exceptions import CalibrationWarning
from jaxpi.studies import load_table
from tests.support import regression

X, FULL = regression(200)
y = np.where(np.random.default_rng(0).random(FULL.shape) < 0.5, np.nan, FULL)
NEW, TRUTH = regression(1000, seed=1)


def error(prediction):
    return np.sqrt(np.mean((prediction - TRUTH) ** 2, axis=0))


def test_every_measured_value_is_used():
    together = error(ForestRegressor(random_state=0).fit(X, y).predict(NEW))
    complete = ~np.isnan(y).any(axis=1)
    dropped = error(ForestRegressor(random_state=0).fit(X[complete], y[complete]).predict(NEW))
    assert (together < dropped).all()


def test_on_mpea_the_error_is_within_a_tenth_of_a_forest_for_each_output(data_dir):
    inputs, outputs = load_table("mpea")
    train, test = np.split(np.random.default_rng(0).permutation(len(inputs)), [600])

    def predictions(columns):
        model = ForestRegressor(random_state=0).fit(
            inputs.iloc[train], outputs[columns].iloc[train]
        )
        return model.predict(inputs.iloc[test])

    apart = np.column_stack([predictions(name) for name in outputs])
    errors = [
        ((outputs.iloc[test] - p) ** 2).mean() ** 0.5 for p in (predictions(list(outputs)), apart)
    ]
    assert (errors[0] < 1.1 * errors[1]).all()


@pytest.mark.parametrize("calibration", ["quantile", "student", "likelihood", "constant"])
def test_calibration_counts_measured_values_only(calibration):
    coverage = []
    for seed in range(6):
        inputs, outputs = regression(200, seed=10 + seed)
        outputs[np.isnan(y)] = np.nan
        model = ForestRegressor(calibration=calibration, random_state=0).fit(inputs, outputs)
        np.testing.assert_array_equal(np.isnan(model.oob_residuals_), np.isnan(y))
        coverage.append(metrics.interval_coverage(model.predict_distribution(NEW), TRUTH))
    assert np.mean(coverage) == pytest.approx(
        0.683, abs=0.1 if calibration == "likelihood" else 0.05
    )


def test_no_value_leaks_into_its_own_out_of_bag_prediction():
    row = np.flatnonzero(~np.isnan(y[:, 0]))[0]
    changed = y.copy()
    changed[row, 0] += 1000
    before, after = (
        ForestRegressor(16, random_state=0).fit(X, outputs) for outputs in (y, changed)
    )
    left_out = before.inbag_[:, row] == 0
    np.testing.assert_array_equal(
        before.predict_trees(X)[:, left_out], after.predict_trees(X)[:, left_out]
    )
    assert not np.allclose(before.predict(X), after.predict(X))


def test_a_filled_value_does_not_count_beside_measured_ones():
    model = ForestRegressor(8, max_depth=1, random_state=0).fit(X, y)
    for counts, values in zip(model.inbag_, model.predict_trees(X).swapaxes(0, 1), strict=True):
        leaf = (values == values[0]).all(axis=1) & ~np.isnan(y[:, 1])
        assert values[0, 1] == pytest.approx(np.average(y[leaf, 1], weights=counts[leaf]))


def test_training_correlation_uses_the_pairs_that_exist():
    model = ForestRegressor(correlation="training", random_state=0).fit(X, y)
    np.testing.assert_allclose(
        model.predict_distribution(NEW[:1]).corr[0], pd.DataFrame(y).corr(), atol=0.02
    )


def test_an_output_with_too_few_values_is_named():
    outputs = pd.DataFrame(FULL, columns=["a", "b", "rare"])
    outputs.loc[2:, "rare"] = np.nan
    with pytest.raises(ValueError, match="'rare' has too few measured values: 2"):
        ForestRegressor().fit(X, outputs)


def test_groups_calibrate_for_unseen_samples_and_the_report_says_so():
    group = np.repeat(np.arange(50), 4)
    repeats = FULL[group] + np.random.default_rng(0).normal(0, 0.01, FULL.shape)
    naive, grouped = (
        ForestRegressor(calibration="student", random_state=0).fit(X[group], repeats, groups=labels)
        for labels in (None, [f"sample {g}" for g in group])
    )
    assert (grouped.inbag_ == np.repeat(grouped.inbag_[:, ::4], 4, axis=1)).all()
    assert metrics.standard_confidence(naive.predict_distribution(NEW), TRUTH, 0.9) < 0.7
    assert metrics.standard_confidence(grouped.predict_distribution(NEW), TRUTH, 0.9) > 0.82
    assert "repeat another row's inputs" in str(naive.report())
    assert grouped.report().trustworthy


@pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")
def test_a_fit_warns_of_many_repeats_unless_it_has_groups():
    many, few = (np.r_[:200, :extra] for extra in (50, 20))
    with pytest.warns(CalibrationWarning, match="40% of the rows repeat"):
        ForestRegressor(random_state=0).fit(X[many], FULL[many])
    ForestRegressor(random_state=0).fit(X[many], FULL[many], groups=range(len(many)))
    ForestRegressor(random_state=0).fit(X[few], FULL[few])


def test_groups_are_not_a_columns_name():
    with pytest.raises(ValueError, match=r"groups must give each row's group.*got 'plate'"):
        ForestRegressor().fit(X, y, groups="plate")
