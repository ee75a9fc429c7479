"""`bounds=` and `transform=` on the estimator."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jaxpi
from jaxpi import Campaign, ForestRegressor, Real, acquisition, metrics
from jaxpi.exceptions import JaxpiWarning
from jaxpi.model import bagging
from jaxpi.model.estimator import state_of
from jaxpi.model.packing import PackedTrees
from jaxpi.model.settings import Settings
from jaxpi.model.warping import describe_warp
from tests.support import regression, skewed

X, y = skewed(60)
NEW, TRUTH = skewed(500, seed=1)


def fit(outputs=y, **settings):
    return ForestRegressor(calibration="student", random_state=0, **settings).fit(X, outputs)


def test_a_logarithm_is_the_model_of_the_logarithms():
    settings = {"random_state": 0}
    warped = ForestRegressor(transform="log", **settings).fit(X, y["k"])
    plain = ForestRegressor(**settings).fit(X, np.log(y["k"]))
    ends = (model.predict_distribution(NEW).interval(0.5) for model in (warped, plain))
    np.testing.assert_allclose(np.log(next(ends)), next(ends), atol=1e-4)
    np.testing.assert_allclose(np.log(warped.predict_trees(X)), plain.predict_trees(X), atol=1e-4)


def test_auto_warps_only_what_needs_it(warped):
    said = " ".join(warped.report().assumptions)
    assert "'k' cannot be below 0, and is modelled on a" in said
    assert "'yield' cannot be below 0 or above 100" in said and "'shift' cannot" not in said
    rng = np.random.default_rng(0)
    x, _ = regression(200)
    additive = x[:, 0] + rng.normal(0, 0.1, 200)
    assert (
        not ForestRegressor(transform="auto", random_state=0).fit(x, additive).report().assumptions
    )


def test_auto_mostly_finds_the_logarithm_of_an_output_that_spans_decades():
    # About one table in ten gets a square root, so no single seed can be relied on.
    scales = []
    for seed in range(10):
        x, outputs = skewed(60, seed)
        model = ForestRegressor(calibration="student", transform="auto", random_state=seed)
        scales += model.fit(x, outputs["k"]).report().assumptions
    assert len(scales) == 10 and sum("a logarithmic scale" in said for said in scales) >= 7


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.filterwarnings("ignore:For most rows the out-of-bag trees")
def test_values_that_are_all_but_zero_leave_every_prediction_finite(sign):
    dusty = sign * np.where(X[:, 0] < 0.6, 1e-50, (X[:, 0] - 0.6) ** 2)
    model = fit(dusty, transform="auto", bounds="auto")
    assert "square-root" in model.report().assumptions[0]
    narrow = jaxpi.predict(model.surrogate_, model.encode(NEW))
    for prediction in (model.predict_distribution(NEW), narrow):
        assert np.isfinite([prediction.mean, *prediction.interval(0.95)]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_auto_leans_to_a_warp_only_away_from_a_near_bound(sign):
    def warps(bound):
        limits, found = {0: (bound, None) if sign > 0 else (None, -bound)}, []
        for seed in range(24):
            x, _ = regression(32, seed=seed)
            noise = np.random.default_rng(seed).normal(0, 0.2, 32)
            model = ForestRegressor(transform="auto", bounds=limits, random_state=seed)
            model.fit(x, sign * np.abs(x[:, 0] + noise) ** 1.5)
            evidence = state_of(model).evidence
            found += describe_warp(evidence.warp, evidence.targets)
        return sum("scale" in said and ("top" in said) == (sign < 0) for said in found)

    assert warps(0) >= warps(-100) + 2


def test_nothing_impossible_is_predicted_and_the_mean_is_near_the_data(warped):
    p = warped.predict_distribution(NEW)
    draws = acquisition.joint_samples(warped.surrogate_, NEW[:8], jax.random.key(0), 2000)
    for values in (*p.interval(0.99), *p.interval(0.99, joint=True), p.mean, np.asarray(draws)):
        assert values[..., :2].min() >= 0 and values[..., 1].max() <= 100
    assert (p.mean[:, 0] < 3 * TRUTH["k"].max()).all() and warped.score(NEW, TRUTH) > 0.7
    np.testing.assert_allclose(np.mean(draws, axis=0), p.mean[:8], rtol=0.15, atol=0.5)
    # The two programs may add the kernel's float32 terms in different orders.
    size = p.std[:, :, None] * p.std[:, None]
    cov = warped.predict(NEW, return_cov=True)[1]
    np.testing.assert_allclose(cov / size, p.cov / size, atol=1e-3)
    residual = (y - warped.oob_prediction_).to_numpy()
    np.testing.assert_allclose(warped.report().table["rmse"][:3], np.sqrt(np.mean(residual**2, 0)))


def test_an_interval_has_the_probability_that_it_states(warped):
    p = warped.predict_distribution(NEW[:3])
    for joint, outputs in ((False, [0]), (True, [0, 2])):
        part = p.marginal(outputs)
        for row, (low, high) in enumerate(zip(*part.interval(0.95, joint), strict=True)):
            goals = dict(enumerate(zip(low, high, strict=True)))
            assert acquisition.probability(part[row], goals) == pytest.approx(0.95, abs=0.005)


@pytest.mark.slow
def test_a_joint_box_holds_its_level_on_new_rows():
    new, truth = regression(600, seed=1)
    held = []
    for seed in range(16):
        model = ForestRegressor(calibration="student", random_state=seed)
        p = model.fit(*regression(100, seed + 2)).predict_distribution(new)
        (low, high), (lowest, _) = p.interval(0.9, joint=True), p.interval(1 - 0.1 / 3)
        held.append(((low <= truth) & (truth <= high)).all(axis=1).mean())
        assert (low >= lowest - 1e-12).all()
    assert np.mean(held) == pytest.approx(0.9, abs=0.02)


def test_saving_pickling_and_cloning(warped, tmp_path):
    jaxpi.save(warped, tmp_path / "model")
    for loaded in (jaxpi.load(tmp_path / "model"), pickle.loads(pickle.dumps(warped))):
        assert clone(loaded).get_params() == warped.get_params()
        np.testing.assert_array_equal(loaded.predict(NEW), warped.predict(NEW))
        assert str(loaded.report()) == str(warped.report())


@pytest.mark.slow
def test_a_study_takes_the_same_model(warped):
    study = jaxpi.studies.calibration_study(
        lambda rows, random_state: skewed(rows, random_state),
        ["student"],
        [60],
        4,
        estimator=warped,
        random_state=0,
    )
    covered = study.query("metric == 'standard_confidence' and level == 0.95")["mean"].item()
    assert 0.88 < covered <= 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"bounds": {"yield": (0, 50)}},
            r"'yield' is [\d.]+ in row \d+, outside its bounds, 0 to 50",
        ),
        ({"transform": "log"}, r"'shift' is -[\d.]+ in row \d+, which has no logarithm"),
        ({"bounds": {"yeild": (0, 100)}}, "Did you mean 'yield'"),
        ({"bounds": {"k": (1, 0)}}, "low < high"),
        ({"bounds": (0, 100)}, "bounds must be"),
        ({"transform": "sqrt"}, "one of 'auto', 'log'"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(**settings)


def test_a_logarithm_of_values_that_include_zero():
    p = fit(y["yield"], transform="log").predict_distribution(NEW)
    assert p.interval(0.95)[0].min() == 0 and np.isfinite(metrics.mean_nlpd(p, TRUTH))


def test_a_goal_outside_the_bounds_is_questioned(warped):
    with pytest.warns(JaxpiWarning, match="goal on 'yield' is outside"):
        assert warped.predict_probability(NEW[:3], {"yield": (101, None)}).max() < 1e-12


def test_a_goal_that_takes_in_the_bounds_is_questioned(warped):
    with pytest.warns(JaxpiWarning, match="Every candidate meets the goal on 'yield'"):
        np.testing.assert_allclose(warped.predict_probability(NEW[:3], {"yield": (0, None)}), 1)
    on_or_off = [warped.predict_probability(NEW, {"yield": g}) for g in ((None, 0), (1e-9, None))]
    np.testing.assert_allclose(sum(on_or_off), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("goals", "negative"), [({"y": (None, 0.1)}, False), ({"y": (None, -1)}, True)]
)
def test_a_campaign_keeps_a_sign_unless_a_goal_is_beyond_zero(goals, negative):
    campaign = Campaign(
        {"x": Real(0, 1)}, goals, estimator=ForestRegressor(bounds="auto"), random_state=0
    )
    batch = campaign.ask(12)
    campaign.tell(batch, batch["x"].to_numpy() ** 4)
    assert (campaign.model.predict_distribution(batch).interval(0.999)[0].min() < 0) == negative


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("reached", [True, False])
def test_a_goal_of_zero_keeps_the_bound_once_a_result_is_on_it(sign, reached):
    goals = {"y": (None, 0) if sign > 0 else (0, None)}
    campaign = Campaign({"x": Real(0, 1)}, goals, estimator=ForestRegressor(bounds="auto"))
    x = pd.DataFrame({"x": np.linspace(0, 1, 16)})
    campaign.tell(x, sign * np.maximum(x["x"].to_numpy() - 0.4, 0 if reached else 1e-3))
    assert any("cannot be" in said for said in campaign.model.report().assumptions) == reached


def test_a_campaign_refuses_a_result_outside_the_bounds():
    estimator = ForestRegressor(bounds={"y": (0, 100)})
    campaign = Campaign({"x": Real(0, 1)}, maximize="y", estimator=estimator)
    with pytest.raises(ValueError, match="'y' is 720 in row 1"):
        campaign.tell(campaign.ask(2), pd.Series([7.2, 720]))
    assert campaign.history.empty


@pytest.mark.parametrize("blanks", [0, 0.2])
def test_the_trial_trees_say_what_the_packed_ones_would(blanks):
    rng = np.random.default_rng(0)
    x = rng.random((50, 4)).astype(np.float32) * np.float32([1e-12, 1, 1, 1e12])
    outputs = np.where(rng.random((50, 2)) < blanks, np.nan, np.exp(3 * x[:, 1:3], dtype=float))
    x[rng.random(x.shape) < blanks] = np.nan
    bags = bagging.draw_bags(np.arange(50), ~np.isnan(outputs), 8, rng)
    settings = Settings(**Campaign.default_estimator().get_params())
    recipe = x, outputs, np.ones(50), bags, settings, np.arange(8)
    packed = PackedTrees.of(bagging.grow_trees(*recipe)[0], np.zeros(2), np.ones(2), 4, 50)
    expected = packed.values(packed.leaves(x, 1))
    np.testing.assert_array_equal(bagging.trial_predictions(*recipe), expected)
