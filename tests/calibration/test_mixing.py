"""The blend's variance follows the errors, however much more or less they vary than its terms."""

import jax
import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

from jaxpi.calibration import student
from jaxpi.calibration.mixing import fit_mix
from jaxpi.calibration.spread import Spread
from jaxpi.members.blend import mean_and_variance
from jaxpi.members.smooth.posterior import Belief


def members(doubt):
    """Trees and a process that both predict 0, with this variance."""
    zero = np.zeros_like(doubt)
    return Spread(zero, doubt[:, :, None]), Belief(zero, doubt)


def stated(mix, doubt):
    trees, belief = members(doubt)
    return np.asarray(mean_and_variance(mix, trees.mean, doubt, belief).variance)


def fitted(power):
    rng = np.random.default_rng(0)
    doubt = np.exp(rng.uniform(-1, 1, (2000, 1)))
    y = rng.standard_normal(doubt.shape) * doubt ** (power / 2) / max(power, 1)
    return jax.jit(fit_mix)(y, *members(doubt))


@pytest.mark.parametrize("power", [0.3, 1, 2.5])
def test_the_variance_grows_as_the_errors_do(power):
    low, high = stated(fitted(power), np.exp([[-0.7], [0.7]]))[:, 0]
    assert np.log(high / low) / 1.4 == pytest.approx(power, abs=0.15)


@pytest.mark.parametrize("power", [0.3, 2.5])
def test_far_from_the_data_it_grows_as_the_doubt_does(power):
    far, farther = stated(fitted(power), np.array([[1e4], [1e6]]))[:, 0]
    assert farther / far == pytest.approx(100, rel=0.01)


def test_a_steep_trend_stops_at_four_variances():
    mix = fitted(1)._replace(bend=np.array([-30.0]), familiar=np.array([1e9]))
    found = stated(mix, np.array([[0.5], [1.5]]))
    np.testing.assert_allclose(found, 4)


def test_process_variance_beyond_the_held_out_rows_is_added_in_full():
    mix = fitted(0.3)
    # The held-out variances are log-uniform from 1 / e to e.
    assert mix.familiar[0] == pytest.approx(np.exp(0.6), rel=0.03)
    doubt = np.array([[0.5], [1.5], [3], [50]])
    added = stated(mix, doubt) - stated(mix._replace(familiar=np.array([1e9])), doubt)
    np.testing.assert_allclose(added, np.maximum(doubt - mix.familiar[0], 0), atol=1e-4)


def test_a_relative_floor_scales_with_the_row():
    cov, floor = np.float32([[4, 1], [1, 1]]), np.array([[0.5, -0.2], [-0.2, 0.3]])
    tempering = student.Tempering(np.array(0.25), floor[None], np.array(1.0), np.array(1.0))
    expected = 0.75 * cov + 0.25 * np.diag([4, 1]) + floor * np.outer([2, 1], [2, 1])
    std, corr = student.tempered(tempering, np.stack([cov, cov / 100]))
    found = np.asarray(corr * std[:, :, None] * std[:, None])
    np.testing.assert_allclose(found, [expected, expected / 100], rtol=1e-4)


def weight_for(y, trees, process):
    doubt = np.ones_like(y)
    return jax.jit(fit_mix)(y, Spread(trees, doubt[:, :, None]), Belief(process, doubt)).weight[0]


def test_one_row_that_the_process_knew_to_be_far_decides_neither_weight_nor_gain():
    y, *noise = np.random.default_rng(0).standard_normal((3, 32, 1))
    process, doubt = y + 0.1 * noise[1], np.full_like(y, 0.01)
    trees = Spread(y + 0.5 * noise[0], np.ones((32, 1, 1)))
    sound = jax.jit(fit_mix)(y, trees, Belief(process.copy(), doubt.copy()))
    process[0], doubt[0] = y[0] + 6, 25
    spoilt = jax.jit(fit_mix)(y, trees, Belief(process, doubt))
    np.testing.assert_allclose([spoilt.weight, spoilt.gain], [sound.weight, sound.gain], atol=0.02)


@pytest.mark.parametrize("errors", [(0.5, 0.005), (0.5, 0), (0.005, 0.5)])
def test_a_precise_member_keeps_none_of_the_others_error(errors):
    y, *noise = np.random.default_rng(0).standard_normal((3, 32, 1))
    weight = weight_for(y, y + errors[0] * noise[0], y + errors[1] * noise[1])
    assert weight == pytest.approx(float(errors[0] > errors[1]), abs=0.005)


def test_the_weight_of_noisy_members_is_shrunk_by_twelve_rows():
    rng = np.random.default_rng(0)
    trees, process, noise = rng.standard_normal((3, 32, 1)) * [[[0.3]], [[0.3]], [[1]]]
    y = 0.8 * process + 0.2 * trees + noise
    plain = np.clip(np.linalg.lstsq(process - trees, y - trees)[0].item(), 0, 1)
    assert weight_for(y, trees, process) == pytest.approx((32 * plain + 6) / 44, rel=1e-4)


def gain_for(rows, slope, noise):
    rng = np.random.default_rng(0)
    mean = rng.standard_normal((rows, 1))
    y, doubt = slope * mean + noise * rng.standard_normal(mean.shape), np.ones_like(mean)
    mix = jax.jit(fit_mix)(y, Spread(mean, doubt[:, :, None]), Belief(mean, doubt))
    return mean, y, mix


def test_the_gain_is_a_ridge_regression_about_its_prior():
    mean, y, mix = gain_for(32, slope=1.3, noise=0.5)
    prior, penalty = 1 + 2 / 32, np.mean((y - mean) ** 2) / (1.3 / 32) ** 2
    ridge = Ridge(penalty, fit_intercept=False).fit(mean, y - prior * mean)
    np.testing.assert_allclose(mix.gain, prior + ridge.coef_.ravel(), rtol=1e-4)
    found = mean_and_variance(mix, mean, mean**2, Belief(mean, mean**2)).mean
    np.testing.assert_allclose(found, float(mix.gain[0]) * mean, rtol=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_means_that_are_already_right_get_no_gain(noise):
    assert gain_for(32, slope=1, noise=noise)[2].gain[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("slope", "noise"), [(0.2, 1), (0.6, 1), (0.8, 1), (0.5, 0.3)])
def test_the_gain_is_the_mean_of_its_posterior(slope, noise):
    mean, y, mix = gain_for(32, slope, noise)
    gains, variance = np.linspace(-2, 2, 8001), np.mean((y - mean) ** 2)
    prior = 0.9 * stats.norm.pdf(gains, 1 + 2 / 32, 1.3 / 32) + 0.1 * stats.norm.pdf(
        gains, 0.3, 0.3
    )
    # The last term allows for rows that were held out of the average.
    misfit = np.sum((y - gains * mean) ** 2, axis=0) / (2 * variance) - gains
    expected = np.average(gains, weights=prior * np.exp(misfit.min() - misfit))
    assert mix.gain[0] == pytest.approx(expected, abs=0.003)


def test_means_that_are_wrong_are_flattened_but_keep_their_order():
    assert 0 < gain_for(32, slope=-1, noise=0.3)[2].gain[0] < 0.1
