import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from jaxpi import Prediction
from jaxpi.acquisition import log_probability, probability, sampled_probability
from jaxpi.acquisition.feasibility import log_probability_ceiling
from jaxpi.acquisition.goals import box_for
from jaxpi.acquisition.tail_masses import fast_log_tail, fast_tail_inverse
from jaxpi.distribution.rowwise import over_rows
from tests.support import random_prediction, scipy_probability

FAMILIES = pytest.mark.parametrize("df", [None, 4.5])
LOW, HIGH = np.array([0, -np.inf, -0.5, -0.2, -np.inf]), np.array([np.inf, 1, 2, np.inf, 1.5])


@FAMILIES
@pytest.mark.parametrize("count", [2, 3, 5])
def test_error_against_scipy_is_under_a_thousandth(df, count):
    p, low, high = random_prediction(16, count, df), LOW[:count], HIGH[:count]
    found = probability(p, dict(enumerate(zip(low, high, strict=True))))
    expected = [scipy_probability(p, row, low, high) for row in range(16)]
    assert np.sqrt(np.mean((found - expected) ** 2)) < 1e-3


@FAMILIES
@pytest.mark.parametrize(
    "bounds", [(0.3, None), (None, -40), (0.2, 0.9), (30, 30.5), (1, 1 + 1e-7), (1e4, None)]
)
def test_one_goal_is_exact(df, bounds):
    p = random_prediction(16, 3, df)
    mean, std = p.mean[:, 1], p.std[:, 1]
    marginal = (
        stats.norm(mean, std) if df is None else stats.t(df, mean, std * np.sqrt((df - 2) / df))
    )
    low, high = bounds
    if low is None or high is None:
        expected = marginal.logcdf(high) if low is None else marginal.logsf(low)
    else:
        expected = marginal.logsf(low) + np.log(
            -np.expm1(marginal.logsf(high) - marginal.logsf(low))
        )
    np.testing.assert_allclose(log_probability(p, {1: bounds}), expected, rtol=1e-6)


@FAMILIES
@pytest.mark.parametrize("distance", [8, 30])
def test_distant_goals_rank_rightly(df, distance):
    rho = np.array([-0.5, -0.2, 0, 0.3, 0.6, 0.9])
    corr = np.array([[[1, r], [r, 1]] for r in rho])
    tails = random_prediction(1, 2, df).tails
    std = np.ones((6, 2)) * (1 if df is None else np.sqrt(df / (df - 2)))
    found = log_probability(
        Prediction(np.zeros((6, 2)), std, corr, tails), dict.fromkeys([0, 1], (distance, None))
    )

    def log_integrand(x, r):
        z = (distance - r * x) / np.sqrt(1 - r * r)
        if df is None:
            return stats.norm.logpdf(x) + stats.norm.logsf(z)
        return stats.t.logpdf(x, df) + stats.t.logsf(z * np.sqrt((df + 1) / (df + x * x)), df + 1)

    for value, r in zip(found, rho, strict=True):
        peak = log_integrand(distance, r)
        area = integrate.quad(
            lambda x, r=r, peak=peak: np.exp(log_integrand(x, r) - peak), distance, np.inf
        )[0]
        assert value == pytest.approx(peak + np.log(area), abs=0.1)
    assert (np.diff(found) > 0).all()


@FAMILIES
@given(
    st.integers(0, 999),
    st.floats(-8, 40),
    st.sampled_from([1e-6, 0.01, 1, 50, np.inf]),
    st.integers(1, 2),
)
def test_no_estimate_exceeds_the_ceiling_that_screening_prunes_with(df, seed, low, width, count):
    p = random_prediction(16, 3, df, seed)
    goals = dict([(0, (low, low + width)), (2, (-3.0, 4.0))][:count])
    logs = log_probability(p, goals)
    assert np.isfinite(logs).all()
    assert (logs <= over_rows(log_probability_ceiling, p, shared=[box_for(p, goals)])).all()


def test_the_papers_sampling_estimate_agrees():
    p, goals = random_prediction(8, 3), {2: (0, None), 0: (None, 1)}
    sampled = sampled_probability(p, goals, jax.random.key(0))
    np.testing.assert_allclose(sampled, probability(p, goals), atol=0.02)
    np.testing.assert_allclose(sampled * 10_000, np.round(sampled * 10_000))


def test_open_and_empty_goals():
    p = random_prediction(16, 3)
    np.testing.assert_allclose(
        probability(p, {0: (None, None), 1: (0, None)}), probability(p, {1: (0, None)}), atol=1e-4
    )
    assert not probability(p, {0: (1, 1), 2: (-3, 4)}).any()


def test_fast_normal_tail_is_scipys():
    z = np.linspace(-5, 40, 999, dtype=np.float32)
    exact = special.log_ndtr(-z.astype(float))
    np.testing.assert_allclose(jax.jit(fast_log_tail)(z), exact, rtol=2e-5)
    np.testing.assert_allclose(jax.jit(fast_tail_inverse)(exact), z, atol=5e-4)


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ({}, "at least one"),
        ({0: (2, 1)}, "low > high"),
        ({0: 3}, "must be"),
        ({0: (np.nan, 1)}, "must be"),
        ({7: (0, 1)}, "no output 7"),
    ],
)
def test_bad_goals_are_named(goals, message):
    with pytest.raises(ValueError, match=message):
        probability(random_prediction(2, 3), goals)
