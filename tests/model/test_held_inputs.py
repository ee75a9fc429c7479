"""Inputs that had one value in training, and have another in a candidate."""

import jax
import numpy as np
import pytest
from sklearn.base import clone

import jaxpi


def experiments(rows, seed, heat=None):
    """The third input is a heat, which matters as much as the others do."""
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 3)) * [1, 1, 100]
    X[:, 2] = X[:, 2] if heat is None else heat
    return X, np.sin(3 * X[:, 0]) + X[:, 1] + X[:, 2] / 100 + 0.05 * rng.normal(size=rows)


@pytest.fixture(scope="module", params=[0.0, 25.3])
def held(blend, request):
    return clone(blend).fit(*experiments(48, 0, request.param)), request.param


def test_intervals_make_room_for_its_unknown_effect(held):
    model, heat = held
    X, y = experiments(300, 1)
    low, high = model.predict_distribution(X).interval(0.95)
    assert np.mean((low[:, 0] < y) & (y < high[:, 0])) > 0.85
    assert model.predict_distribution(experiments(300, 1, heat)[0]).std.mean() < 0.15


def test_a_blank_or_a_rounding_error_is_no_change(held):
    model, heat = held
    same, rounded, blank = (
        model.predict_distribution(experiments(20, 2, value)[0])
        for value in (heat, heat * (1 + 1e-6), np.nan)
    )
    for other in (rounded, blank):
        np.testing.assert_allclose(other.std, same.std, rtol=1e-3)


def test_gradients_are_finite(held):
    model, heat = held
    slope = jax.grad(lambda x: jaxpi.predict(model.surrogate_, x[None]).std.sum())
    for value in (heat, heat + 0.1, 1e30):
        assert np.isfinite(slope(np.array([0.5, 0.5, value], np.float32))).all()


def test_it_is_saved(held, tmp_path):
    X, _ = experiments(20, 3)
    jaxpi.save(held[0], tmp_path / "model.jaxpi")
    np.testing.assert_array_equal(
        jaxpi.load(tmp_path / "model.jaxpi").predict_distribution(X).std,
        held[0].predict_distribution(X).std,
    )


def test_an_input_that_was_never_recorded_adds_no_doubt(blend):
    X, y = experiments(48, 0)
    model = clone(blend).fit(X * [1, 1, np.nan], y)
    given, blank = (model.predict_distribution(X[:3] * [1, 1, gain]) for gain in (1, np.nan))
    np.testing.assert_allclose(given.std, blank.std, rtol=1e-5)
