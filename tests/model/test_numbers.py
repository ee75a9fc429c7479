"""Awkward units, and degenerate spreads."""

import jax
import numpy as np
import pytest

import jaxpi
from jaxpi import ForestRegressor
from tests.support import regression

X, y = regression()
NEW, TRUTH = regression(100, seed=1)
BOTH = pytest.mark.parametrize("calibration", ["quantile", "student"])


@pytest.mark.parametrize(
    ("unit", "offset"), [(1e-12, 0), (1e12, 0), ([1e-12, 1, 1e12], 0), (1e-2, [1e7, -1e6, 0])]
)
def test_outputs_in_any_units_give_the_same_model(either, unit, offset):
    unit, offset = np.broadcast_to(unit, 3), np.broadcast_to(offset, 3)
    scaled = ForestRegressor(**either.get_params()).fit(X, y * unit + offset)
    p, expected = scaled.predict_distribution(NEW), either.predict_distribution(NEW)
    np.testing.assert_allclose((p.mean - offset) / unit, expected.mean, atol=1e-4)
    np.testing.assert_allclose(p.std / unit, expected.std, rtol=1e-3)
    np.testing.assert_allclose(
        p.log_prob(TRUTH * unit + offset) + np.log(unit).sum(), expected.log_prob(TRUTH), atol=0.01
    )
    goals = {0: (2 * unit[0] + offset[0], None), 2: (0.3 * unit[2] + offset[2], None)}
    best = jaxpi.screen(either, NEW, {0: (2, None), 2: (0.3, None)})
    np.testing.assert_allclose(jaxpi.screen(scaled, NEW, goals).score, best.score, atol=1e-3)


@pytest.mark.parametrize(
    ("unit", "offset"), [(1e-12, 0), (1e-60, 0), (1e80, 0), (10, 1.7e9), (1, 1.7e12)]
)
def test_inputs_in_any_units_are_as_accurate(model, unit, offset):
    scaled = ForestRegressor(random_state=0).fit(X * unit + offset, y)
    assert scaled.score(NEW * unit + offset, TRUTH) == pytest.approx(
        model.score(NEW, TRUTH), abs=0.01
    )
    mean = scaled.predict(NEW * unit + offset)
    np.testing.assert_allclose(
        jaxpi.predict(scaled.surrogate_, NEW * unit + offset).mean, mean, atol=1e-5
    )
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            jax.jit(jaxpi.predict)(scaled.surrogate_, NEW * unit + offset).mean, mean, atol=1e-5
        )


def assert_usable(model, x):
    for p in (model.predict_distribution(x), jaxpi.predict(model.surrogate_, x)):
        assert (np.linalg.eigvalsh(np.asarray(p.corr, float)) > 0).all()
        middle = np.asarray(p.mean, float)
        chance = jaxpi.acquisition.log_probability(
            p, {0: (middle[0, 0], None), 1: (None, middle[0, 1] + 1)}
        )
        for values in (
            chance,
            p.log_prob(middle + 0.1),
            p.sample(jax.random.key(0), 3),
            *p.interval(0.95),
        ):
            assert np.isfinite(values).all()


@BOTH
@pytest.mark.filterwarnings("ignore:For most rows")
@pytest.mark.parametrize(
    "outputs",
    [y * [0, 1, 1] + 5, y[:, [0, 0, 2]], np.repeat(X[:, :1] > 0.5, 3, axis=1) * 1.0, 0 * y],
    ids=["constant", "identical", "trees agree", "all zero"],
)
def test_degenerate_outputs(calibration, outputs):
    assert_usable(ForestRegressor(calibration=calibration, random_state=0).fit(X, outputs), NEW)


def test_more_outputs_than_trees():
    outputs = X @ np.random.default_rng(0).normal(size=(4, 20))
    assert_usable(ForestRegressor(8, random_state=0).fit(X, outputs), NEW)


@pytest.mark.parametrize("calibration", ["quantile", "likelihood", "constant"])
def test_mostly_zero_spreads_give_a_finite_factor_and_a_warning(calibration):
    for inputs, outputs in (
        (X, 1.0 * (X[:, 0] > 0.5)),
        (np.tile(X[:10], (10, 1)), np.tile(y[:10, 0], 10)),
    ):
        with pytest.warns(UserWarning, match="means little"):
            model = ForestRegressor(calibration=calibration, random_state=0).fit(inputs, outputs)
        assert 0 < model.alpha_[0] < 100


@BOTH
@pytest.mark.filterwarnings("ignore:For most rows")
@pytest.mark.parametrize("rows", [2, 3])
def test_very_few_rows(calibration, rows):
    assert_usable(
        ForestRegressor(calibration=calibration, random_state=0).fit(X[:rows], y[:rows]), NEW
    )
