"""Boxes of many outputs, against the exact chance for outputs that share one factor."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxpi import Prediction
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction

OUTPUTS = 48
SHARED = np.array([0, 0.5, 0.9, 0.995])


def one_factor(df):
    eye, shape = np.eye(OUTPUTS), (len(SHARED), OUTPUTS)
    tails = df and Tails(np.array(float(df)), np.full((1, OUTPUTS), np.nan), eye[None])
    std = np.full(shape, np.sqrt(df / (df - 2)) if df else 1.0)
    return Prediction(np.zeros(shape), std, eye + SHARED[:, None, None] * (1 - eye), tails)


def chance_outside(low, high, df):
    """For each row, given that all its outputs have the same ends."""
    factor, middles = np.linspace(-8, 8, 1601)[:, None], (np.arange(200) + 0.5) / 200
    scale = (
        np.sqrt(stats.chi2.ppf(middles**3, df) / df)[:, None, None] if df else np.ones((1, 1, 1))
    )
    below, above = (
        stats.norm.cdf((end * scale - np.sqrt(SHARED) * factor) / np.sqrt(1 - SHARED))
        for end in (low, high)
    )
    given_scale = np.average(1 - (above - below) ** OUTPUTS, 1, stats.norm.pdf(factor[:, 0]))
    return np.average(given_scale, 0, middles**2 if df else None)


@pytest.mark.parametrize("df", [None, 6])
def test_a_box_of_many_outputs_misses_as_often_as_it_says(df):
    for level in (0.5, 0.9, 0.99, 0.999):
        low, high = one_factor(df).interval(level, joint=True)
        np.testing.assert_allclose(chance_outside(low[:, 0], high[:, 0], df), 1 - level, rtol=0.1)


def test_so_it_does_beside_a_bound_and_in_float32():
    one = np.ones(OUTPUTS)
    p = WarpedPrediction(one_factor(None), Warp(0 * one, one, one, one, one, -one, np.inf * one))
    low, high = jax.jit(lambda p: p.interval(0.99, joint=True))(p)
    np.testing.assert_allclose(low, -1)
    np.testing.assert_allclose(chance_outside(-np.inf, np.array(high[:, 0]), None), 0.01, rtol=0.1)
