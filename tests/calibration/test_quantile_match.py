"""The refitted t gives intervals that hold their level, also where a bound makes them one-sided."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpi.calibration.outline import outline_of
from jaxpi.calibration.quantile_match import match_quantiles
from jaxpi.distribution.ends import Sides
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp

match = jax.jit(match_quantiles, static_argnames="blended")


def matched(residual, room=np.inf, scale=1.0, df=8.0):
    corr = np.broadcast_to(np.eye(residual.shape[1]), (*residual.shape, residual.shape[1]))
    sides = Sides(np.full_like(residual, room), np.full_like(residual, np.inf))
    scale = np.broadcast_to(scale, residual.shape)
    found = match(Tails(np.array(df), residual, corr), scale, sides, blended=False)
    return map(np.asarray, found)


def evenly(distribution, rows):
    return distribution.ppf((np.arange(rows) + 1) / (rows + 1))[:, None]


def test_a_t_is_recovered():
    stretch, df = matched(evenly(stats.t(5, scale=1.5), 4096))
    assert stretch == pytest.approx(1.5, rel=0.02) and df == pytest.approx(5, rel=0.1)


def test_a_skewed_output_beside_its_bound_is_held_by_its_one_sided_interval():
    errors = stats.gamma(4, loc=-1.2, scale=0.3)

    def held(room):
        stretch, df = matched(evenly(errors, 4096), room, df=4.0)
        return errors.cdf(stretch * stats.t.ppf(0.95, df))

    assert held(room=1.2) == pytest.approx(0.95, abs=0.008)
    assert held(room=np.inf) < 0.93


def test_few_rows_with_uneven_scales_get_heavier_tails():
    residual = evenly(stats.t(8), 32)
    (_, even), (_, uneven) = matched(residual), matched(residual, scale=np.exp(residual))
    assert uneven < 0.9 * even


def test_an_output_that_is_all_blank_spoils_nothing():
    residual = np.hstack([evenly(stats.t(8), 32), np.full((32, 1), np.nan)])
    stretch, df = matched(residual)
    assert stats.t.cdf(stretch * stats.t.ppf(0.9, df), 8) == pytest.approx(0.9, abs=0.02)


def test_an_output_that_is_seldom_measured_is_widened_by_its_own_count():
    residual = np.hstack([evenly(stats.t(8), 60), np.full((60, 1), np.nan)])
    residual[:12, 1:] = evenly(stats.t(8), 12)
    (usual, seldom), _ = matched(residual)
    assert np.log(seldom / usual) == pytest.approx((0.9 + 0.3 * 1.2) * (1 / 12 - 1 / 60), rel=1e-4)


def test_the_bounds_are_standardised_on_the_latent_scale():
    warp = Warp(*np.array([[0, 1, 0, 1e-9, 1e9, np.e, np.inf]]).T)
    _, low, high = outline_of(warp, np.array([3.0]), np.array([0.5]))
    np.testing.assert_allclose([low, high], [[-4], [np.inf]])
