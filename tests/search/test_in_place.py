import functools

import numpy as np
import pytest

import jaxpi
from jaxpi.base.precision import aligned_empty
from jaxpi.model import queries
from jaxpi.model.estimator import predictor_of
from jaxpi.runtime import in_place

INPUTS, ROWS = 33, 16_500
GOALS = {0: (1.5, None), 1: (None, -0.7)}
POOL = np.random.default_rng(1).random((ROWS, INPUTS))


@functools.cache
def wide(offset=0.0):
    X = np.random.default_rng(0).random((60, INPUTS))
    y = np.column_stack([X[:, 0] + X[:, -1], X[:, 1] - X[:, -1]])
    return jaxpi.ForestRegressor(random_state=0).fit(X + offset, y)


@pytest.fixture
def windows(monkeypatch):
    """The first row of each window that was read. They are two steps long."""
    firsts, window = [], in_place.window
    monkeypatch.setattr(in_place, "_MOST_STEPS", 2)
    monkeypatch.setattr(in_place, "window", lambda *a: firsts.append(a[1]) or window(*a))
    return firsts


def shifted(array, values):
    """A copy that starts so many values past an aligned address."""
    copy = aligned_empty((array.size + values,), array.dtype)[values:].reshape(array.shape)
    copy[:] = array
    return copy


def assert_drafted(model, pool):
    """The draft's means are those of its eight trees, as the host adds them up."""
    draft = predictor_of(model).draft()
    (mean,) = queries.moments(draft, pool, ("mean",))
    np.testing.assert_allclose(mean, model.predict_trees(pool)[:, :8].mean(axis=1), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_window_holds_its_rows_and_stays_inside_the_array(dtype):
    for shift in range(16):
        array = shifted(POOL[:100].astype(dtype), shift)
        views = 0
        for first in range(0, 100, 7):
            values, start = in_place.window(array, first, 7)
            assert values.ctypes.data % 64 == 0
            assert len(values) == 7 * INPUTS + 64 // array.itemsize
            rows = values[start : start + 7 * INPUTS].reshape(7, INPUTS)
            np.testing.assert_array_equal(rows, array[np.minimum(first + np.arange(7), 99)])
            views += np.shares_memory(values, array)
        assert views >= 13


@pytest.mark.parametrize(("dtype", "shift"), [(np.float32, 0), (np.float32, 5), (np.float64, 3)])
def test_rows_read_in_place_reach_the_same_leaves(windows, dtype, shift):
    assert_drafted(wide(), shifted(POOL.astype(dtype), shift))
    assert sorted(windows) == list(range(0, ROWS, 2048))


@pytest.mark.parametrize("value", [np.nan, 1e300])
def test_rows_from_a_doubtful_window_on_are_run_as_usual(windows, value):
    pool = POOL.copy()
    pool[5000:5100, 0] = pool[-1, -1] = value
    assert_drafted(wide(), pool)
    assert 4096 in windows


def test_other_tables_are_not_read_in_place(windows):
    assert_drafted(wide(), np.asfortranarray(POOL))
    assert_drafted(wide(), POOL[::-1])
    assert_drafted(wide(offset=1e9), POOL + 1e9)
    assert not windows


def test_a_race_in_place_finds_the_top_and_names_an_infinite_cell(windows):
    found, exact = (jaxpi.screen(wide(), POOL, GOALS, exact=exact) for exact in (False, True))
    assert windows
    np.testing.assert_array_equal(found.index, exact.index)
    np.testing.assert_array_equal(found.score, exact.score)
    pool = POOL.copy()
    pool[9001, 4] = -np.inf
    with pytest.raises(ValueError, match="Column 4 is infinite in row 9001"):
        jaxpi.screen(wide(), pool, GOALS, exact=False)
