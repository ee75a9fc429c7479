"""A few training values far from an input's others, as a slip or a -999 for "unknown" is."""

import jax
import numpy as np
import pytest
from sklearn.base import clone

import jaxpi
from jaxpi.exceptions import TableWarning
from jaxpi.model.input_ranges import learn_ranges
from jaxpi.tables.encoding import learn_encoding
from jaxpi.tables.strays import stray_inputs, strays


def experiments(rows, seed, slips=()):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 3))
    y = np.sin(7 * X[:, 0]) + X[:, 1] + 0.05 * rng.normal(size=rows)
    X[: len(slips), 0] = slips
    return X, y


def plainly(values, gap):
    """The widest run of sorted values that is reached from the middle ones in steps of the gap."""
    ordered = np.sort(values[~np.isnan(values)])
    outer = max(len(ordered) // 10, 1)
    if len(ordered) < 8 or ordered[outer] == ordered[-1 - outer]:
        return np.zeros(len(values), bool)
    low, high = ordered[outer], ordered[-1 - outer]
    for _ in range(2 * outer):
        for value in ordered:
            if low - gap * (high - low) <= value <= high + gap * (high - low):
                low, high = min(low, value), max(high, value)
    return (values < low) | (values > high)


@pytest.mark.parametrize("rows", [1, 7, 8, 25, 60])
def test_strays_are_those_that_no_short_step_reaches(rows):
    rng = np.random.default_rng(rows)
    x = np.round(rng.standard_t(0.7, (rows, 80)) * rng.choice([0.2, 10], 80))
    x[rng.random(x.shape) < rng.choice([0, 0.3, 1], 80)] = np.nan
    found = strays(x, 3)
    np.testing.assert_array_equal(found, np.column_stack([plainly(column, 3) for column in x.T]))
    assert found.any() == (rows >= 8)


@pytest.mark.parametrize(
    "values",
    [2.0 ** np.arange(20), [0] * 19 + [5], [*range(10), *range(1000, 1010)]],
    ids=["decades", "a rare additive", "two clusters"],
)
def test_a_design_has_no_strays(values):
    assert not strays(np.array(values, float)[:, None], 3).any()


@pytest.mark.parametrize(
    ("usual", "far", "spoken_of"),
    [(0, 0.25, False), (0, 25, False), (0, 9999, True), (0, -1, True), (0.002, 0.25, True)],
)
def test_any_share_of_a_rare_ingredient_is_plausible(usual, far, spoken_of):
    x = np.array([usual] * 14 + [0.001] * 5 + [far] + [np.nan] * 10)[:, None]
    (stray,) = stray_inputs(learn_encoding(x), x)
    assert stray.far.sum() == 1
    assert stray.is_rare_ingredient != spoken_of


@pytest.mark.parametrize("decades", [False, True])
@pytest.mark.parametrize("slips", [[-999, -999], [1e9], [-1e6, 1e7]])
def test_strays_set_no_scale_and_are_seen_alike_in_training_and_after(slips, decades):
    X = experiments(40, 0)[0]
    X[:, 0] = 10 ** (4 * X[:, 0] - 4) if decades else X[:, 0] + 1
    X[: len(slips), 0], X[-1] = slips, np.nan
    X = X.astype(np.float32)
    ranges, seen = learn_ranges(X, learn_encoding(X))
    assert (ranges.floor[0] > 0) == decades
    # A logarithm may bring a slip near enough to count. The others then keep a quarter.
    assert (0.25 if decades else 0.999) < np.ptp(seen[len(slips) : -1, 0]) < 1.001
    np.testing.assert_allclose(ranges.apply(X.T), seen.T, atol=1e-5)


@pytest.fixture(scope="module")
def slipped(blend):
    with pytest.warns(TableWarning, match="rows 0, 1, the input 0 is -999, where its other values"):
        return clone(blend).fit(*experiments(60, 0, [-999, -999]))


@pytest.mark.filterwarnings("error::jaxpi.exceptions.TableWarning")
def test_a_fit_does_not_warn_of_a_rare_ingredient(blend):
    X, y = experiments(60, 0)
    X[:, 2] = [0] * 40 + [0.001] * 19 + [0.25]
    assert np.isfinite(clone(blend).fit(X, y).predict(X)).all()


def test_the_other_rows_still_teach_what_the_input_does(blend, slipped):
    X, y = experiments(300, 1)
    clean = clone(blend).fit(*experiments(60, 0))
    errors = [np.sqrt(np.mean((model.predict(X) - y) ** 2)) for model in (slipped, clean)]
    assert errors[0] < 2 * errors[1]
    assert slipped.predict_distribution(X).contains(y[:, None], 0.95).mean() > 0.88


def test_a_fill_value_is_named_however_many_rows_have_it_and_however_wide_the_range(blend):
    X, y = experiments(60, 0)
    X[:, 0] = np.where(np.arange(60) < 20, -999, 300 + 600 * X[:, 0])
    with pytest.warns(TableWarning, match="and 12 more, the input 0 is -999, where"):
        clone(blend).fit(X, y)


def test_the_gap_is_still_unknown_ground(slipped):
    X = experiments(50, 2)[0]
    inside, between = (slipped.predict_distribution(X - [shift, 0, 0]).std for shift in (0, 10))
    assert np.median(between) > 3 * np.median(inside)


def test_gradients_are_finite(slipped):
    slope = jax.grad(lambda x: jaxpi.predict(slipped.surrogate_, x[None]).std.sum())
    for row in ([0.5, 0.5, 0.5], [-999, 0.5, np.nan], [np.nan, 0.5, 0.5], [1e30, 0.5, 0.5]):
        assert np.isfinite(slope(np.array(row, np.float32))[1])


def test_it_is_saved(slipped, tmp_path):
    X = experiments(20, 3, [-999, -5, 40])[0]
    jaxpi.save(slipped, tmp_path / "model.jaxpi")
    loaded = jaxpi.load(tmp_path / "model.jaxpi")
    np.testing.assert_array_equal(loaded.predict(X), slipped.predict(X))


def test_a_fill_value_near_the_limit_of_float32_leaves_honest_intervals(blend):
    with pytest.warns(TableWarning, match=r"is 9.97e\+36"):
        model = clone(blend).fit(*experiments(60, 0, [9.97e36]))
    X, y = experiments(300, 1)
    assert model.predict_distribution(X).contains(y[:, None], 0.95).mean() > 0.88


@pytest.mark.filterwarnings("error::jaxpi.exceptions.TableWarning")
def test_a_row_that_takes_no_part_or_a_plain_forest_gets_no_warning(blend):
    X, y = experiments(60, 0, [-999])
    clone(blend).fit(X, y, sample_weight=np.arange(60) > 0)
    clone(blend).set_params(smooth=False).fit(X, y)
    with pytest.raises(TableWarning):
        clone(blend).fit(X, y)
