"""`smooth=True`, with everything that the forest works with."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi import ForestRegressor, acquisition, metrics
from jaxpi.base.contents import Contents
from jaxpi.members.smooth.kernel import Points
from jaxpi.model.estimator import state_of
from jaxpi.model.input_ranges import learn_ranges
from jaxpi.model.low_rank import choose_centres
from jaxpi.storage.models import describe_fitted, restore_fitted
from jaxpi.tables.encoding import learn_encoding
from tests.support import lab_table, regression

X, y = regression(60)
NEW, TRUTH = regression(600, seed=1)


def smooth(seed=0, **settings):
    return ForestRegressor(
        smooth=True, calibration="student", splitter="random", random_state=seed, **settings
    )


def rmse(model, x=NEW, truth=TRUTH):
    return np.sqrt(np.mean((model.predict(x) - np.asarray(truth)) ** 2, axis=0))


def test_it_beats_the_forest_on_smooth_outputs(blend):
    forest = ForestRegressor(random_state=0).fit(X, y)
    assert (rmse(blend) < [0.6, 0.6, 1] * rmse(forest)).all()


def test_coverage_on_new_rows_from_both_sides():
    predictions = [
        smooth(n).fit(*regression(60, 10 + n)).predict_distribution(NEW) for n in range(12)
    ]
    for level, slack in ((0.683, 0.05), (0.95, 0.025)):
        found = np.mean([metrics.standard_confidence(p, TRUTH, level) for p in predictions])
        assert found == pytest.approx(level, abs=slack)


@pytest.mark.parametrize("trees", [8, 20])
def test_rows_that_few_trees_left_out_spoil_nothing(trees, tmp_path):
    model = smooth(n_estimators=trees).fit(X, y)
    assert np.isnan(state_of(model).evidence.halved.mean).any()
    assert metrics.standard_confidence(model.predict_distribution(NEW), TRUTH, 0.95) > 0.85
    jaxpi.save(model, tmp_path / "model.jaxpi")
    np.testing.assert_array_equal(jaxpi.load(tmp_path / "model.jaxpi").predict(X), model.predict(X))


def test_coverage_where_either_part_of_the_kernel_fits():
    held = []
    for seed in range(6):
        x, values = jaxpi.studies.friedman_grosse(1256, noise=1, outputs=3, random_state=seed)
        x, values = np.asarray(x), np.asarray(values)[:, 2:]
        model = smooth(seed, transform="auto").fit(x[:256], values[:256])
        held.append(model.predict_distribution(x[256:]).contains(values[256:], 0.95).mean())
    assert min(held) > 0.91
    assert np.mean(held) == pytest.approx(0.95, abs=0.015)


def test_the_same_model_on_any_number_of_threads_and_in_any_units(blend):
    np.testing.assert_array_equal(smooth(n_jobs=1).fit(X, y).predict(NEW), blend.predict(NEW))
    units, shift = np.array([1e-12, 1, 1e12]), np.array([0, 1e9, 0])
    model = smooth().fit(X * [1e-9, 1, 1e9, 1] + [0, 1.7e9, 0, 0], y * units + shift)
    mean = model.predict(NEW * [1e-9, 1, 1e9, 1] + [0, 1.7e9, 0, 0])
    np.testing.assert_allclose((mean - shift) / units, blend.predict(NEW), atol=0.1)


def test_categories_missing_inputs_and_blank_outputs():
    (inputs, outputs), (new, truth) = lab_table(60), lab_table(200, seed=1)
    rng = np.random.default_rng(0)
    holes = inputs.assign(load=inputs["load"].mask(rng.random(60) < 0.1))
    model = smooth().fit(holes, outputs.mask(rng.random(outputs.shape) < 0.25))
    assert model.score(new, truth) > 0.93
    known, unknown = (
        model.predict(t, return_std=True)[1] for t in (new[:3], new[:3].assign(load=np.nan))
    )
    assert (unknown[:, 1] > 1.3 * known[:, 1]).all()


def test_a_light_row_hardly_counts():
    spoilt, weight = y + 30 * (np.arange(60) < 3)[:, None], np.where(np.arange(60) < 3, 1e-6, 1)
    weighted, plain = smooth().fit(X, spoilt, weight), smooth().fit(X, spoilt)
    assert (rmse(weighted) < 0.6 * rmse(plain)).all()


@pytest.mark.parametrize("samples", [12, 60], ids=["exact", "low rank"])
def test_whole_groups_are_held_out(samples):
    rng, group = np.random.default_rng(0), np.arange(samples).repeat(5)
    x = rng.random((samples, 4))[group] + rng.normal(0, 1e-3, (len(group), 4))
    noise = rng.normal(size=(samples, 3))[group] + rng.normal(0, 0.01, (len(group), 3))
    r2 = [smooth().fit(x, noise, groups=g).report().table["r2"].mean() for g in (None, group)]
    assert r2[0] > 0.9 and r2[1] < 0.15


@pytest.mark.slow
def test_low_rank_goes_on_improving(blend):
    model = smooth().fit(*regression(700, seed=2))
    assert (rmse(model) < rmse(blend)).all() and (rmse(model) < [0.23, 0.46, 0.11]).all()
    covered = metrics.standard_confidence(model.predict_distribution(NEW), TRUTH, 0.683)
    assert covered == pytest.approx(0.683, abs=0.06)


@pytest.mark.slow
def test_past_the_variances_rank_the_mean_still_passes_through_every_row(tmp_path):
    x = np.random.default_rng(0).random((400, 4))
    exact = np.sin(9 * x) @ np.linspace(1, 2, 12).reshape(4, 3)
    model = smooth().fit(x, exact)
    whole, tile = model.surrogate_.ensemble, x.astype(np.float32)
    assert whole.processes.posterior.rank < len(x) <= whole.processes.n_centres
    miss = whole.processes.belief(tile, False).mean - (exact - exact.mean(0)) / exact.std(0)
    assert np.abs(miss).max() < 0.05

    jaxpi.save(model, tmp_path / "model.jaxpi")
    loaded, key = jaxpi.load(tmp_path / "model.jaxpi"), jax.random.key(0)
    draws = [acquisition.joint_samples(m.surrogate_, NEW[:8], key, 4) for m in (model, loaded)]
    np.testing.assert_array_equal(*draws)
    drafted = whole.draft(np.arange(whole.n_outputs)).processes.belief(tile, False)
    assert np.corrcoef(drafted.mean[:, 0], exact[:, 0])[0, 1] > 0.7


@pytest.mark.parametrize(("distinct", "count"), [(256, 256), (257, 512), (600, 512)])
def test_repeats_need_no_centres_of_their_own(distinct, count):
    centres = choose_centres(Points(NEW[:distinct].repeat(2, axis=0), None), 256)
    assert len(centres.x) == count
    np.testing.assert_array_equal(centres.x[:distinct], NEW[: min(distinct, count)])


@pytest.mark.parametrize("case", ["constant", "copies", "noiseless", "four rows", "far away"])
def test_degenerate_tables_give_finite_answers(case):
    inputs, outputs, new = {
        "constant": (X * [1, 1, 0, 0], y * [0, 1, 1] + 5, NEW),
        "copies": (X[np.arange(60) % 6], y[np.arange(60) % 6][:, [0, 0, 1]], NEW),
        "noiseless": (X, X[:, :3], NEW),
        "four rows": (X[:4], y[:4], NEW),
        "far away": (X, y, NEW * 1e30),
    }[case]
    p = smooth().fit(inputs, outputs).predict_distribution(new[:8])
    assert np.isfinite(p.log_prob(p.mean)).all() and np.isfinite(p.interval(0.95)).all()


@pytest.mark.parametrize("seed", range(3))
def test_exact_replicates_are_predicted_as_measured(seed):
    rng = np.random.default_rng(seed)
    ligand, base = rng.integers(8, size=200), rng.integers(3, size=200)
    inputs = pd.DataFrame(
        {"ligand": np.array([*"abcdefgh"])[ligand], "base": np.array([*"xyz"])[base]}
    )
    energy = rng.normal(size=8)[ligand] + (base == 0)
    model = jaxpi.Campaign.default_estimator().set_params(random_state=0).fit(inputs, energy)
    mean, std = model.predict(inputs, return_std=True)
    np.testing.assert_allclose(mean, energy, atol=0.05)
    assert std.max() < 0.1


def test_draws_follow_the_prediction_and_vary_smoothly(blend):
    x = np.array([NEW[0], NEW[0] + 0.003, NEW[1]])
    draws = np.asarray(acquisition.joint_samples(blend.surrogate_, x, jax.random.key(0), 20_000))
    p = blend.predict_distribution(x)
    low, high = p.interval(0.8)
    np.testing.assert_allclose(((low < draws) & (draws < high)).mean(axis=0), 0.8, atol=0.07)
    np.testing.assert_allclose(np.corrcoef(draws[:, 0].T), p.corr[0], atol=0.05)
    between = np.corrcoef(draws[:, :, 0].T)
    assert between[0, 1] > 0.85 and abs(between[0, 2]) < 0.6


def test_the_gradient_points_uphill(blend):
    def mean(x):
        return jaxpi.predict(blend.surrogate_, x).mean[:, 0].sum()

    slope = np.asarray(jax.jit(jax.grad(mean))(NEW[:100].astype(np.float32)))
    truth = np.column_stack([np.full(100, 3), 5 * np.cos(5 * NEW[:100, 1]), np.zeros((100, 2))])
    assert np.corrcoef(slope.ravel(), truth.ravel())[0, 1] > 0.9


def test_saving_and_pickling(blend, tmp_path):
    jaxpi.save(blend, tmp_path / "model")
    for loaded in (jaxpi.load(tmp_path / "model"), pickle.loads(pickle.dumps(blend))):
        for a, b in zip(*(m.predict(NEW, return_cov=True) for m in (loaded, blend)), strict=True):
            np.testing.assert_array_equal(a, b)
        pd.testing.assert_frame_equal(loaded.report().table, blend.report().table)


def test_the_jackknife_is_refused(blend):
    with pytest.raises(ValueError, match="smooth=False"):
        blend.jackknife_covariance(X)


def test_an_input_that_spans_decades_is_taken_in_logarithms(blend):
    def spread(x):
        return np.column_stack([x[:, :1], 10 ** (5 * x[:, 1]), x[:, 2:]])

    assert (rmse(smooth().fit(spread(X), y), spread(NEW)) < 1.2 * rmse(blend)).all()


@pytest.mark.parametrize(
    ("values", "floor"),
    [
        ([0, 0.01, 0.1, 1, 10, np.nan] * 3, 0.001),
        ([0, 0, 0, 0.002, 0.004, 0.01, 0.03, 0.05, 0.3, 0.6, 0.9], 0),
        ([-1, 0.01, 0.1, 1, 10] * 3, 0),
        ([0, 0.01, 0.25, 0.5, 1] * 3, 0),
        ([0, 0], 0),
    ],
    ids=["doses and a control", "a search near zero", "a negative", "even steps", "absent"],
)
def test_only_a_series_of_doses_is_taken_in_logarithms_beside_a_zero(values, floor):
    x = np.float32(values)[:, None]
    ranges, seen = learn_ranges(x, learn_encoding(x))
    assert ranges.floor[0] == pytest.approx(floor)
    if floor:
        np.testing.assert_allclose(np.diff(seen[:5, 0]), 0.25, rtol=1e-5)


def test_a_file_without_an_optional_term_has_none(blend):
    contents = describe_fitted(state_of(blend))
    zeros = dict.fromkeys(["smooth/mix/contrast", "smooth/kernel/short"], np.zeros(3, np.float32))
    arrays = dict(contents.arrays) | zeros | {"smooth/mix/familiar": np.full(3, 1e9, np.float32)}
    arrays["smooth/mix/gain"] = np.ones(3, np.float32)
    optional = ("contrast", "usual", "short", "familiar", "mix/gain")
    earlier = {name: array for name, array in arrays.items() if not name.endswith(optional)}
    a, b = (restore_fitted(Contents(contents.manifest, kept)) for kept in (arrays, earlier))
    x = blend.encode(NEW)
    with_terms, without = (jaxpi.predict(m.surrogate, x) for m in (a, b))
    np.testing.assert_array_equal(with_terms.mean, without.mean)
    np.testing.assert_array_equal(with_terms.cov, without.cov)
