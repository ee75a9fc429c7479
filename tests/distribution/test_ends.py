"""Boxes near bounds, against clipped samples from SciPy; and the inverse of an interval's ends."""

import dataclasses

import jax
import numpy as np
import pytest

from jaxpi.distribution.ends import Sides, radii_at, radius_to_hold, reach
from jaxpi.distribution.warp import Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction
from tests.support import random_prediction, scipy_distribution

ONE = np.ones(3)
CLIPPED = Warp(0 * ONE, ONE, ONE, ONE, ONE, np.array([0, 0, -np.inf]), np.array([np.inf, 6, 2]))


@pytest.mark.parametrize("df", [None, 4])
def test_a_box_beside_bounds_holds_its_level_within_bonferronis(df):
    p = WarpedPrediction(random_prediction(24, 3, df), CLIPPED)
    low, high = p.interval(0.9, joint=True)
    draws = np.stack([scipy_distribution(p.latent, r).rvs(40_000) for r in range(24)], axis=1)
    draws = np.clip(draws, CLIPPED.low, CLIPPED.high)
    held = ((low <= draws) & (draws <= high)).all(axis=2).mean(axis=0)
    # An end that has just reached a bound adds the whole of its tail.
    assert held.min() > 0.89 and held.max() < 0.925
    assert np.median(held) == pytest.approx(0.9, abs=0.005)
    (lowest, highest), (own_low, own_high) = p.interval(1 - 0.1 / 3), p.interval(0.9)
    assert (np.diff([lowest, low, own_low, own_high, high, highest], axis=0) >= -1e-9).all()
    assert np.mean(high - low) < np.mean(highest - lowest)


def test_far_from_its_bounds_a_box_is_that_of_the_latent_prediction():
    free = random_prediction(8, 3, 4)
    far = WarpedPrediction(free, CLIPPED._replace(low=-99 * ONE, high=99 * ONE))
    np.testing.assert_allclose(far.interval(0.9, True), free.interval(0.9, True), atol=0.01)


def test_an_output_that_is_surely_on_its_bound_does_not_widen_the_others():
    latent = random_prediction(8, 3, 4)
    latent = dataclasses.replace(latent, mean=latent.mean + np.array([0, 0, 1e4]))
    p = WarpedPrediction(latent, CLIPPED)
    box = np.array(p.interval(0.9, joint=True))
    np.testing.assert_allclose(box[..., :2], p.marginal([0, 1]).interval(0.9, True), atol=0.06)
    assert (box[..., 2] == 2).all()


def test_a_box_beside_bounds_has_a_gradient():
    latent = jax.tree.map(jax.numpy.asarray, random_prediction(4, 3, 4))

    def top(mean, std):
        p = WarpedPrediction(dataclasses.replace(latent, mean=mean, std=std), CLIPPED)
        return p.interval(0.9, joint=True)[1][:, 0].sum()

    by_mean, by_std = jax.grad(top, (0, 1))(latent.mean, latent.std)
    assert np.isfinite([by_mean, by_std]).all() and np.median(by_std[:, 0]) > 1


@pytest.mark.parametrize("level", [0.683, 0.95])
def test_a_residual_is_held_exactly_when_its_radius_is_reached(level):
    rng = np.random.default_rng(0)
    below = rng.uniform(-1, 4, 4000)
    room = Sides(below, np.where(rng.random(4000) < 0.5, np.inf, rng.uniform(4, 9, 4000) - below))
    residual, radii = rng.uniform(-4, 4, 4000), radii_at(np.float32(level), np.float32(5))
    ends = reach(radii, room)
    held = ((ends.below >= room.below) | (residual >= -ends.below)) & (
        (ends.above >= room.above) | (residual <= ends.above)
    )
    np.testing.assert_array_equal(radius_to_hold(residual, radii, room) <= radii.two_sided, held)
