"""Narrow and wide regions each hold their share, where the stated scales alone would not."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpi.calibration.outline import outline_of
from jaxpi.calibration.widths import Widths, fit_widths
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp

ROWS = 2048


def held_out(error_of_width, blank=0.0, tilt=0.0):
    """Two outputs whose true errors are their stated scales times `error_of_width`."""
    rng = np.random.default_rng(0)
    width, mean = rng.normal(size=(ROWS, 1)), rng.uniform(-1, 1, (ROWS, 2))
    scale = np.exp(width - tilt * mean)
    residual = stats.t.rvs(8, size=(ROWS, 2), random_state=rng) * error_of_width(width)
    residual[rng.random(residual.shape) < blank] = np.nan
    tails = Tails(np.array(8.0), residual, np.broadcast_to(np.eye(2), (ROWS, 2, 2)))
    widths = jax.jit(fit_widths)(tails, np.full(2, tilt), mean, scale)
    return width[:, 0], residual, np.asarray(widths.multiplier(mean, scale.astype(np.float32)))


def coverage_by_quarter(width, residual):
    inside = np.abs(residual) <= np.nanquantile(np.abs(residual), 0.683)
    held = np.where(np.isnan(residual), np.nan, inside)[np.argsort(width)]
    return [np.nanmean(quarter) for quarter in np.array_split(held, 4)]


@pytest.mark.parametrize(("blank", "tilt"), [(0, 0), (0.4, 0), (0, 2)])
@pytest.mark.parametrize("error", [lambda w: np.exp(0.4 * np.minimum(w, 0)), lambda w: 0.75**w])
def test_each_quarter_comes_to_hold_its_share(error, blank, tilt):
    width, residual, multiplier = held_out(error, blank, tilt)
    assert np.ptp(coverage_by_quarter(width, residual)) > 0.17
    assert coverage_by_quarter(width, residual / multiplier) == pytest.approx([0.683] * 4, abs=0.04)


def test_scales_that_are_right_are_left_alone():
    _, _, multiplier = held_out(np.ones_like)
    assert np.abs(np.log(multiplier)).max() < 0.07
    assert np.log(multiplier).mean() == pytest.approx(0, abs=1e-4)


def test_the_multiplier_is_interpolated_and_level_beyond_the_knots():
    rng = np.random.default_rng(0)
    mean, scale = rng.normal(0, 2, (50, 3)), np.exp(rng.normal(0, 3, (50, 3)))
    widths = Widths(np.array([0, 0.5, -1]), np.array(0.2), np.array(0.9), np.array([-0.3, 0.1, 0]))
    width = (np.log(scale) + widths.tilt * mean.clip(-2, 2)).mean(axis=1)
    expected = np.exp(np.interp(width, [-0.7, 0.2, 1.1], widths.logs))
    np.testing.assert_allclose(widths.multiplier(mean, scale)[:, 0], expected, rtol=1e-5)


def test_the_tilt_of_a_logarithm_is_the_latent_unit():
    columns = [(0, 1, 0, 1e-9, 1e9), (9, -1, 0, 1e-9, 1e9), (0, 1, 1, 1, 1)]
    warp = Warp(*np.array(columns, float).T, np.full(3, -np.inf), np.full(3, np.inf))
    np.testing.assert_allclose(outline_of(warp, np.zeros(3), np.full(3, 0.7)).tilt, [0.7, -0.7, 0])
