"""With bounds and warps, everything agrees with samples that are drawn and bent in plain NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import jaxpi
from jaxpi import acquisition, metrics
from jaxpi.acquisition.improvement import log_improvement_ceiling
from jaxpi.distribution.warp import Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction
from jaxpi.exceptions import CalibrationWarning
from tests.support import random_prediction, scipy_distribution

# A logarithm, a square root that is cut off at zero, and one from the top that is cut off at 3.
WARP = Warp(
    origin=np.array([0, -0.5, 4.0]),
    unit=np.array([1, 2, -2.0]),
    power=np.array([0, 0.5, 0.5]),
    first=np.array([1e-30, 0.1, 0.2]),
    last=np.array([8, 3, 2.0]),
    low=np.array([0, 0, -np.inf]),
    high=np.array([np.inf, np.inf, 3]),
)
ROWS, DRAWS = 4, 200_000


def bend(z):
    turned = z * np.sign(WARP.unit)
    ends = [special.boxcox(end, WARP.power) for end in (WARP.first, WARP.last)]
    near = np.clip(turned, *ends)
    u = special.inv_boxcox(near, WARP.power)
    y = WARP.origin + WARP.unit * (u + (turned - near) * u ** (1 - WARP.power))
    return np.clip(y, WARP.low, WARP.high)


@pytest.fixture(scope="module", params=[None, 6], ids=["normal", "student"])
def p(request):
    return WarpedPrediction(random_prediction(ROWS, 3, request.param), WARP)


@pytest.fixture(scope="module")
def draws(p):
    return bend(np.stack([scipy_distribution(p.latent, r).rvs(DRAWS) for r in range(ROWS)], 1))


@given(st.lists(st.floats(-30, 30), min_size=3, max_size=3))
def test_the_warp_and_its_inverse(z):
    z = np.array([z])
    np.testing.assert_allclose(WARP.outputs(z), bend(z), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(WARP.latent(WARP.unbounded(z)), z, atol=1e-8)


def test_moments(p, draws):
    np.testing.assert_allclose((p.mean - draws.mean(axis=0)) / p.std, 0, atol=0.015)
    np.testing.assert_allclose(p.std, draws.std(axis=0), rtol=0.05)
    np.testing.assert_allclose(p.corr, [np.corrcoef(draws[:, r].T) for r in range(ROWS)], atol=0.06)
    assert (np.linalg.eigvalsh(p.corr) > 0).all()


def test_intervals_and_samples(p, draws):
    expected = np.quantile(draws, [0.05, 0.95], axis=0)
    low, high = p.interval(0.9)
    central = np.mean((draws == WARP.low) | (draws == WARP.high), axis=0) < 0.03
    assert central.any() and not central.all()
    np.testing.assert_allclose([low[central], high[central]], expected[:, central], 0.03, 0.03)
    held = np.mean((low <= draws) & (draws <= high), axis=0)
    np.testing.assert_allclose(held[low < high], 0.9, atol=0.035)
    own = np.quantile(p.sample(jax.random.key(0), 50_000), [0.05, 0.95], axis=0)
    np.testing.assert_allclose(own, expected, rtol=0.05, atol=0.05)


def sliding(middles, df):
    """One output of unit scale that is held between 0 and 12, with SciPy's distribution."""
    one = np.ones(1)
    warp = Warp(0 * one, one, one, one, one, low=0 * one, high=12 * one)
    like, mean = random_prediction(len(middles), 1, df), middles[:, None]
    latent = dataclasses.replace(like, mean=mean, std=0 * mean + (1 - 2 / (df or np.inf)) ** -0.5)
    return WarpedPrediction(latent, warp), stats.t(df or 1e9, mean)


@pytest.mark.parametrize("df", [None, 2.5, 6])
def test_an_interval_holds_its_level_however_near_a_bound(df):
    p, exact = sliding(np.linspace(-1, 13, 1401), df)
    low, high = p.interval(0.95)
    held = np.where(high == 12, 1, exact.cdf(high)) - np.where(low == 0, 0, exact.cdf(low))
    np.testing.assert_allclose(held, 0.95, atol=0.02)
    np.testing.assert_allclose(held[np.maximum(exact.cdf(0), exact.sf(12)) > 0.05], 0.95, 1e-6)
    assert (np.diff([low, high], axis=1) >= 0).all()
    assert (np.diff([low, high], axis=1) < 0.02).all()


@pytest.mark.parametrize("level", [0.683, 0.9])
def test_the_step_in_an_intervals_probability_straddles_its_level(level):
    p, exact = sliding(np.linspace(0, 6, 1401), 6)
    low, high = p.interval(level)
    excess = exact.cdf(high) - np.where(low == 0, 0, exact.cdf(low)) - level
    np.testing.assert_allclose([-excess.min(), excess.max()], (1 - level) / 4, atol=0.002)


@pytest.mark.parametrize("df", [None, 2.5])
def test_a_higher_level_holds_a_lower_one(df):
    p, _ = sliding(np.linspace(-3, 15, 181), df)
    low, high = np.stack([p.interval(level) for level in np.linspace(0.01, 0.999, 60)], axis=1)
    assert (low <= high).all()
    assert (np.diff(low, axis=0) <= 1e-9).all() and (np.diff(high, axis=0) >= -1e-9).all()


def test_the_region_of_one_output_is_its_interval():
    p, _ = sliding(np.linspace(0, 12, 25), 6)
    (low, high), y = p.interval(0.8), np.linspace(-1, 13, 141)[:, None, None]
    np.testing.assert_array_equal(p.contains(y, 0.8), ((low <= y) & (y <= high))[..., 0])
    np.testing.assert_array_equal(p.interval(0.8, joint=True), (low, high))
    np.testing.assert_allclose(metrics.region_volume(p, 0.8), (high - low)[:, 0], rtol=0.03)
    assert p.contains([np.nan], 0.8).all()


def test_an_interval_has_a_gradient_with_and_without_bounds(p):
    def width(latent):
        low, high = WarpedPrediction(latent, WARP).interval(0.9)
        return (high - low).sum()

    def of_moments(mean, std):
        return width(dataclasses.replace(p.latent, mean=mean, std=std))

    by_mean, by_std = jax.grad(of_moments, (0, 1))(p.latent.mean, p.latent.std)
    assert np.isfinite(by_mean).all() and np.isfinite(by_std).all() and by_std.max() > 0


def test_regions_and_boxes(p, draws):
    free = WarpedPrediction(
        p.latent, WARP._replace(low=np.full(3, -np.inf), high=np.full(3, np.inf))
    )
    unclipped = free.sample(jax.random.key(0), 8192)
    low, high = free.interval(0.8, joint=True)
    for inside in (
        free.contains(unclipped, 0.8),
        ((low <= unclipped) & (unclipped <= high)).all(2),
    ):
        np.testing.assert_allclose(inside.mean(axis=0), 0.8, atol=0.015)
    assert (p.contains(draws[:8192], 0.8).mean(axis=0) > 0.785).all()
    assert not p.contains([1, -0.01, 1], 0.999).any()


def test_the_regions_volume(p):
    low, high = p[:1].interval(0.99)
    points = np.random.default_rng(0).uniform(low, high, (100_000, 1, 3))
    expected = p[:1].contains(points, 0.5).mean() * np.prod(high - low)
    assert metrics.region_volume(p[:1], 0.5) == pytest.approx(expected, rel=0.1)


def test_the_density_and_the_mass_on_a_bound(p, draws):
    row, grid = p[:1].marginal([0, 1]), np.linspace(0.5, 1.5, 41)
    middles = (grid[1:] + grid[:-1]) / 2
    first, second = draws[:, 0, 0], draws[:, 0, 1]
    band = (first > 0.5) & (first < 1.5)
    inner = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 1, 2)
    on_bound = np.column_stack([middles, np.zeros(40)])[:, None]
    found = [np.exp(row.log_prob(y)).mean() for y in (inner, on_bound)]
    expected = [np.mean(band & (second > 0.5) & (second < 1.5)), np.mean(band & (second == 0))]
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=5e-4)
    np.testing.assert_allclose(
        np.exp(p.log_prob([np.nan, 0, np.nan])), (draws[..., 1] == 0).mean(0), atol=0.004
    )
    both = ((draws[..., 1] == 0) & (draws[..., 2] == 3)).mean(axis=0)
    np.testing.assert_allclose(np.exp(p.log_prob([np.nan, 0, 3])), both, atol=0.015)
    assert (p.log_prob([1, -1, 1]) == -np.inf).all()


def test_conditioning(p, draws):
    near = draws[np.abs(draws[:, 0, 0] - 1.5) < 0.1, 0, 1:]
    given_first = p[:1].condition({0: 1.5})
    np.testing.assert_allclose(given_first.mean[0], near.mean(axis=0), atol=0.07)
    with pytest.raises(ValueError, match="given as -1, outside its bounds, 0 to"):
        p.condition({1: -1})


@pytest.mark.parametrize(
    ("given", "error"),
    [({1: 0}, 0.025), ({2: 3}, 0.025), ({1: 0, 0: 1.5}, 0.025), ({2: 3, 1: 0}, 0.07)],
)
def test_a_value_on_a_bound_says_only_that_it_was_reached(p, given, error):
    corr = np.array([[[1, 0.7, -0.5], [0.7, 1, -0.2], [-0.5, -0.2, 1]]])
    latent = jaxpi.Prediction(np.array([[0.2, -1.3, 0.9]]), np.ones((1, 3)), corr, p.tails)
    z = scipy_distribution(latent, 0).rvs(2 * DRAWS)
    tolerance = np.where(np.array([*given.values()]) == 1.5, 0.15, 0)
    alike = (np.abs(bend(z)[:, [*given]] - [*given.values()]) <= tolerance).all(axis=1)
    rest = z[alike][:, [output for output in range(3) if output not in given]]
    found = WarpedPrediction(latent, WARP).condition(given).latent
    np.testing.assert_allclose(found.mean[0], rest.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(found.cov[0], np.cov(rest.T), atol=error)


def test_away_from_the_bounds_conditioning_is_that_of_the_latent_prediction(p):
    values = {0: np.linspace(1, 2, ROWS), 2: 2.5}
    latent = {j: WARP.select([j]).latent(np.array(v)[..., None])[..., 0] for j, v in values.items()}
    found, expected = p.condition(values).latent, p.latent.condition(latent)
    np.testing.assert_allclose([found.mean, found.std], [expected.mean, expected.std])


@pytest.mark.filterwarnings("error")
def test_a_zero_that_was_certain_changes_nothing(p):
    def rest(mean):
        return WarpedPrediction(dataclasses.replace(p.latent, mean=mean), WARP).condition({1: 0})

    mean = p.latent.mean - np.array([0, 1e3, 0])
    found, before = rest(mean).latent, p.latent.marginal([0, 2])
    np.testing.assert_allclose([found.mean, found.std], [before.mean, before.std], atol=1e-6)
    assert np.isfinite(jax.grad(lambda mean: rest(mean).latent.std.sum())(mean)).all()
    with pytest.warns(CalibrationWarning, match="over 20 standard deviations"):
        assert np.isfinite(rest(p.latent.mean + np.array([0, 1e3, 0])).std).all()


@pytest.mark.parametrize(
    "goals",
    [
        {0: (2, None), 2: (1, 2.5)},
        {1: (None, 0)},
        {1: (0, None), 2: (3, None)},
        {0: (-5, 1), 1: (None, 1)},
        {2: (3.5, None)},
    ],
)
def test_probabilities(p, draws, goals):
    met = np.ones(draws.shape[:2], bool)
    for output, (low, high) in goals.items():
        values = draws[..., output]
        met &= (values >= (-np.inf if low is None else low)) & (
            values <= (np.inf if high is None else high)
        )
    np.testing.assert_allclose(acquisition.probability(p, goals), met.mean(axis=0), atol=0.006)


@pytest.mark.parametrize(
    ("weights", "best", "maximize"),
    [
        ({0: 1}, 3, True),
        ({1: 1}, 0.4, False),
        ({1: 1}, -1, True),
        ({2: 2}, 4, True),
        ({0: 1, 1: -2}, 0, True),
    ],
)
def test_improvement(p, draws, weights, best, maximize):
    gain = (sum(w * draws[..., o] for o, w in weights.items()) - best) * (1 if maximize else -1)
    arguments = {"best": best, "output": weights, "maximize": maximize}
    found = np.exp(acquisition.log_expected_improvement(p, **arguments))
    np.testing.assert_allclose(found, np.maximum(gain, 0).mean(axis=0), rtol=0.04, atol=0.004)
    found = np.exp(acquisition.log_probability_of_improvement(p, **arguments))
    np.testing.assert_allclose(found, (gain > 0).mean(axis=0), atol=0.007)


def test_a_sum_that_seldom_improves(p, draws):
    total = draws[:, 0, 0] + draws[:, 0, 2]
    best = np.quantile(total, 0.998)
    found = acquisition.log_expected_improvement(p, best, {0: 1, 2: 1})[0]
    assert found == pytest.approx(np.log(np.maximum(total - best, 0).mean()), abs=0.3)
    found = acquisition.log_probability_of_improvement(p, best, {0: 1, 2: 1})[0]
    assert found == pytest.approx(np.log(0.002), abs=0.3)


def test_constrained_and_distant_improvement(p, draws):
    gain = np.maximum(draws[..., 0] - 2, 0) * (draws[..., 2] > 2)
    found = acquisition.log_expected_improvement(p, 2, 0, goals={2: (2, None)})
    np.testing.assert_allclose(np.exp(found), gain.mean(axis=0), rtol=0.1, atol=0.005)
    # Past its last bend the warp is a straight line, of slope 8, so there is a closed form.
    distant = acquisition.log_expected_improvement(p, 200, 0)
    straight = acquisition.log_expected_improvement(p.latent, np.log(8) + 24, 0) + np.log(8)
    np.testing.assert_allclose(distant, straight, rtol=1e-3, atol=0.01)
    assert (acquisition.log_expected_improvement(p, 0, 1, maximize=False) == -np.inf).all()


@pytest.mark.parametrize(("output", "sign", "best"), [(0, 1, 0.5), (1, -1, 4), (2, 1, -1)])
def test_the_ceiling_is_reached_where_the_goal_is_the_gain_itself(p, draws, output, sign, best):
    gain = np.maximum(sign * (draws[..., output] - best), 0)
    for on, end in ((0, 6), (1, 1), (2, 2.5)):
        goals = {on: (None, end) if on == 1 else (end, None)}
        met = draws[..., on] <= end if on == 1 else draws[..., on] >= end
        ceiling = log_improvement_ceiling(p, best, output, maximize=sign > 0, goals=goals)
        excess = ceiling - np.log((gain * met).mean(axis=0) + 1e-300)
        assert (excess > 0).all()
        if on == output and p.df is None:
            assert (excess[(met.mean(axis=0) > 0.01) & (met.mean(axis=0) < 0.5)] < 0.2).all()


def test_other_acquisitions(p, draws):
    utility = acquisition.expected_utility(p, lambda y: y[1] * y[2])
    np.testing.assert_allclose(utility, (draws[..., 1] * draws[..., 2]).mean(axis=0), atol=0.15)
    escapes = acquisition.probability_non_dominated(p, [[2, 2, 2.5]])
    np.testing.assert_allclose(escapes, (draws > [2, 2, 2.5]).any(axis=2).mean(axis=0), atol=0.015)
    volume = acquisition.expected_hypervolume_improvement(p, [[1, 1]], [0, 0], [1, 2])
    y = np.maximum(draws[..., 1:], 0)
    np.testing.assert_allclose(volume, (y.prod(2) - np.minimum(y, 1).prod(2)).mean(0), atol=0.15)
    assert (acquisition.confidence_bound(p, 1, beta=9, maximize=False) == 0).all()


def test_plots(p):
    ax = jaxpi.plot.ellipses(p[:1], outputs=[0, 1], level=0.5, ax=Figure().subplots())
    edge = ax.patches[0].get_xy()
    inner = edge[edge[:, 1] > 0, None]
    plane = p[:1].marginal([0, 1])
    assert plane.contains(inner, 0.505).all() and not plane.contains(inner, 0.495).any()
    ax = jaxpi.plot.predicted_vs_observed(p, p.mean, 0, level=0.99, ax=Figure().subplots())
    ends = np.array(ax.collections[0].get_segments())[:, :, 1].T
    np.testing.assert_allclose(ends, np.array(p.interval(0.99))[:, :, 0])


@pytest.mark.parametrize("df", [None, 4])
@pytest.mark.parametrize("outputs", [1, 2, 6])
def test_a_joint_box_holds_its_level_and_beats_bonferroni(outputs, df):
    p = random_prediction(3, outputs, df)
    low, high = p.interval(0.9, joint=True)
    for row in range(3):
        y = scipy_distribution(p, row).rvs(100_000).reshape(-1, outputs)
        assert ((low[row] < y) & (y < high[row])).all(axis=1).mean() == pytest.approx(
            0.9, abs=0.005
        )
    widest = stats.t.isf(0.05 / outputs, df or 1e9) * p.std * np.sqrt(1 - 2 / (df or 1e9))
    assert ((high - low) / 2 < widest + (1e-6 if outputs == 1 else 0)).all()
