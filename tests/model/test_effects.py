"""Each number's own slope and curvature, and the scale on which they add."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from jaxpi import Campaign, load, save
from jaxpi.model import smoothing, warp_choice

RNG = np.random.default_rng(0)
X, NEW = RNG.random((60, 4)), RNG.random((300, 4))


def fit(x, y, seed=0, **settings):
    return Campaign.default_estimator().set_params(random_state=seed, **settings).fit(x, y)


def surface(x):
    """Three outputs, each a ripple in one input on top of parabolas in the others."""
    ripples = 0.3 * np.sin(7 * x[:, :1]) * [1, -1, 0.5]
    return ripples + (x[:, 1:] - 0.4) ** 2 @ [[4, -3, 2], [3, 4, -4], [-2, 3, 3]]


@pytest.fixture(scope="module")
def model():
    return fit(X, surface(X), transform=None)


def test_parabolas_are_learnt_from_fewer_rows(model, monkeypatch):
    monkeypatch.setattr(smoothing, "_MOST_WITH_EFFECTS", 0)
    without = fit(X, surface(X), transform=None)
    errors = [np.std(m.predict(NEW) - surface(NEW), axis=0) for m in (model, without)]
    assert (errors[0] < errors[1]).all() and errors[0].sum() < 0.5 * errors[1].sum()


def test_an_effect_goes_on_past_the_rows_and_stops_a_range_from_their_mean(model):
    x = np.full((5, 4), 0.5)
    x[:, 1] = [0.95, 1.05, 1.3, 1e3, 1e6]
    p, truth = model.predict_distribution(x), surface(x)
    np.testing.assert_allclose(p.mean[1] - p.mean[0], truth[1] - truth[0], rtol=0.3)
    np.testing.assert_allclose(p.mean[3], p.mean[4], atol=1e-3)
    assert np.abs(p.mean[3]).max() < 10 and (np.diff(p.std[:4], axis=0) > 0).all()


@pytest.mark.parametrize("beyond", [1.2, 1.4, 2, -0.3])
def test_an_interval_past_the_rows_allows_that_a_parabola_goes_on_or_levels_off(model, beyond):
    x = NEW.copy()
    x[:, 1] = beyond
    low, high = model.predict_distribution(x).interval(0.95)
    for truth in (surface(np.clip(x, -0.5, 1.5)), surface(np.clip(x, 0, 1))):
        assert np.mean((low < truth) & (truth < high)) > 0.9


def test_a_saved_model_keeps_the_span_of_its_parabolas(model, tmp_path):
    save(model, tmp_path / "model.jaxpi")
    loaded, wider = load(tmp_path / "model.jaxpi"), 2 * NEW - 0.5
    for a, b in zip(*(m.predict(wider, return_cov=True) for m in (model, loaded)), strict=True):
        np.testing.assert_array_equal(a, b)


@pytest.mark.filterwarnings("ignore::jaxpi.exceptions.TableWarning")
@pytest.mark.parametrize("slip", [1.5, 3, 1e4])
def test_parabolas_still_help_beside_one_mistyped_input(slip, monkeypatch):
    y = surface(X) + np.random.default_rng(1).normal(0, 0.05, (len(X), 3))
    slipped = X.copy()
    slipped[0, 1] = slip
    error = np.std(fit(slipped, y).predict(NEW) - surface(NEW))
    monkeypatch.setattr(smoothing, "_MOST_WITH_EFFECTS", 0)
    assert error < np.std(fit(slipped, y).predict(NEW) - surface(NEW))


def test_a_skewed_output_whose_effects_add_is_not_warped():
    for seed in range(4):
        x = 1 + np.random.default_rng(seed).random((60, 4)) ** [4, 3, 3, 1]
        y = x @ [[5, 1, 0], [1, 5, 1], [0, 1, 5], [0.3, 0.3, 0.3]]
        assert not fit(x, y, seed, bounds=None).report().assumptions


@pytest.mark.parametrize("inputs", [3, 20])
def test_a_held_out_plane_is_the_best_ridge_regression_without_each_row(inputs, monkeypatch):
    penalties, rng = np.array([0.01, 1, 30]), np.random.default_rng(0)
    monkeypatch.setattr(warp_choice, "_PENALTIES", penalties)
    x = rng.random((12, inputs))
    z = np.column_stack([x[:, 0] + 7, rng.normal(size=12)])
    for found, column in zip(warp_choice.held_out_plane(x, z).T, z.T, strict=True):
        each = [cross_val_predict(Ridge(p), x, column, cv=LeaveOneOut()) for p in penalties]
        np.testing.assert_allclose(found, min(each, key=lambda v: np.sum((v - column) ** 2)))
