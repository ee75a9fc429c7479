import numpy as np
import pytest

from jaxpi import Campaign, ForestRegressor, metrics
from jaxpi.calibration.informative import informative_outputs

pytestmark = pytest.mark.filterwarnings("ignore::jaxpi.exceptions.CalibrationWarning")


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([1, 0.6, 1.5], [True, True, True]),
        ([1, 0, 0.1], [True, False, False]),
        ([1, 1e6], [True, True]),
        ([0.1, 0.1], [True, True]),
        ([0, 0], [True, True]),
        ([np.nan, 1, 0], [True, True, False]),
    ],
)
def test_only_an_output_that_misses_far_less_than_another_is_left_out(sizes, expected):
    miss = np.random.default_rng(0).normal(size=(200, len(sizes))) * sizes
    miss[150:] = np.nan
    assert informative_outputs(miss.astype(np.float32)).tolist() == expected


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (Campaign.default_estimator(), np.ones_like),
        (ForestRegressor(calibration="student", bounds="auto"), lambda x: 1.0 + (x > 0.5)),
    ],
    ids=["constant", "step"],
)
def test_an_exactly_predicted_output_leaves_anothers_intervals_honest(model, exact):
    held = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.random((360, 3))
        y = np.column_stack([np.sin(3 * X[:, 1]) + rng.normal(0, 0.2, 360), exact(X[:, 0])])
        p = model.set_params(random_state=seed).fit(X[:60], y[:60]).predict_distribution(X[60:])
        held.append([metrics.interval_coverage(p, y[60:], level) for level in (0.683, 0.95)])
    (usual, _), (high, of_the_exact) = np.mean(held, axis=0)
    assert usual == pytest.approx(0.683, abs=0.07)
    assert high == pytest.approx(0.95, abs=0.04)
    assert of_the_exact >= 0.95


def test_a_constant_output_leaves_the_t_of_a_plain_forest_as_it_was():
    rng = np.random.default_rng(0)
    X = rng.random((100, 3))
    y = np.sin(3 * X[:, 1]) + rng.normal(0, 0.2, 100)
    alone, beside = (
        ForestRegressor(calibration="student", random_state=0).fit(X, outputs)
        for outputs in (y, np.column_stack([y, np.ones(100)]))
    )
    new = rng.random((50, 3))
    chances = [model.predict_probability(new, {0: (0.8, None)}) for model in (alone, beside)]
    np.testing.assert_allclose(*chances, atol=0.02)
