import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial import distance

from jaxpi import Prediction
from jaxpi.exceptions import CalibrationWarning
from tests.support import random_prediction, regression, scipy_distribution

FAMILIES = pytest.mark.parametrize("df", [None, 4.5])
Y = np.random.default_rng(1).normal(size=(6, 3))


@pytest.fixture(params=["numpy", "jax", "jit"])
def call(request):
    """Calls `function(prediction)` on host arrays, on JAX arrays, or compiled."""
    if request.param == "jit":
        return lambda function, prediction: jax.jit(function)(prediction)
    convert = jnp.asarray if request.param == "jax" else np.asarray
    return lambda function, prediction: function(jax.tree.map(convert, prediction))


@FAMILIES
def test_log_prob_and_distance_are_scipys(df, call):
    p = random_prediction(6, 3, df)
    log_prob, apart = call(lambda p: (p.log_prob(Y), p.mahalanobis(Y)), p)
    for row in range(6):
        assert log_prob[row] == pytest.approx(scipy_distribution(p, row).logpdf(Y[row]), rel=1e-4)
        expected = distance.mahalanobis(Y[row], p.mean[row], np.linalg.inv(p.cov[row]))
        assert apart[row] == pytest.approx(expected, rel=1e-4)


@FAMILIES
def test_blanks_are_marginalised(df):
    p, y = random_prediction(6, 3, df), Y.copy()
    y[:, 1], y[0] = np.nan, np.nan
    rest = p.marginal([0, 2])
    expected = [scipy_distribution(rest, row).logpdf(y[row, [0, 2]]) for row in range(1, 6)]
    np.testing.assert_allclose(p.log_prob(y), [0, *expected], atol=1e-12)
    np.testing.assert_array_equal(p.contains(y, 0.5)[1:], rest.contains(y[:, [0, 2]], 0.5)[1:])
    assert np.isnan(p.mahalanobis(y)[0])


def test_normal_intervals_and_regions(call):
    p = random_prediction(6, 3)
    (low, high), inside = call(lambda p: (p.interval(0.9), p.contains(Y, 0.683)), p)
    np.testing.assert_allclose([low, high], stats.norm.interval(0.9, p.mean, p.std), atol=1e-5)
    np.testing.assert_array_equal(inside, p.mahalanobis(Y) ** 2 <= stats.chi2.ppf(0.683, 3))
    assert 0 < np.sum(inside) < 6


@FAMILIES
def test_samples_follow_the_distribution(df):
    p = random_prediction(2, 3, df)
    draws = p.sample(jax.random.key(0), 20_000)
    assert draws.shape == (20_000, 2, 3)
    squared = p.mahalanobis(draws)[:, 0] ** 2
    reference = stats.chi2(3) if df is None else stats.f(3, df, scale=3 * (df - 2) / df)
    assert stats.kstest(squared, reference.cdf).pvalue > 0.01
    assert abs(np.corrcoef(draws[:, 0, 0], draws[:, 1, 0])[0, 1]) < 0.03
    assert p.contains(draws, 0.8).mean() == pytest.approx(0.8, abs=0.01)


@FAMILIES
def test_conditioning_is_the_ratio_of_densities(df, call):
    p = random_prediction(6, 3, df)
    found = call(lambda p: p.condition({1: Y[:, 1]}).log_prob(Y[:, [0, 2]]), p)
    expected = p.log_prob(Y) - p.marginal(1).log_prob(Y[:, 1])
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_conditioning_narrows_a_fitted_interval_and_keeps_its_coverage(student):
    X, y = regression(2000, seed=5)
    p = student.predict_distribution(X)
    given = p.condition({0: y[:, 0], 2: y[:, 2]})
    (low, high), (wide_low, wide_high) = given.interval(0.9), p.marginal(1).interval(0.9)
    assert np.mean(high - low) < np.mean(wide_high - wide_low)
    assert np.mean((low[:, 0] < y[:, 1]) & (y[:, 1] < high[:, 0])) == pytest.approx(0.9, abs=0.06)


def test_conditioning_on_a_value_that_was_ruled_out_warns(student):
    X, y = regression(20, seed=5)
    p, slipped = student.predict_distribution(X), y[:, 2] + 273 * (np.arange(20) >= 17)
    with pytest.warns(CalibrationWarning, match="value of 2 .* in 3 rows, first at position 17"):
        given = p.condition({0: y[:, 0], 2: slipped})
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(
            given.mean[:17], p.condition({0: y[:, 0], 2: y[:, 2]}).mean[:17]
        )


def test_student_regions_are_out_of_bag_rank_quantiles(student):
    p = student.predict_distribution(regression(4)[0])
    known = ~np.isnan(p.tails.residual[:, 0])
    residual, corr, df = p.tails.residual[known], p.tails.corr[known], float(p.df)
    scale = p.std * np.sqrt((df - 2) / df)
    ranked = np.quantile(np.abs(residual), 0.9, axis=0, method="weibull")
    np.testing.assert_allclose(p.interval(0.9)[1], p.mean + scale * ranked)

    squared = np.einsum("ri,rij,rj->r", residual, np.linalg.inv(corr), residual)
    radius = np.quantile(np.sqrt(squared), 0.9, method="weibull")
    step = np.ones((4, 3)) / p.mahalanobis(p.mean + 1)[:, None] * radius * np.sqrt((df - 2) / df)
    assert p.contains(p.mean + 0.999 * step, 0.9).all()
    assert not p.contains(p.mean + 1.001 * step, 0.9).any()


def test_a_level_beyond_the_rows_is_extended_by_the_t(student):
    p = student.predict_distribution(regression(4)[0])
    widths = np.array(
        [p.interval(level)[1] - p.mean for level in (0.001, 0.5, 0.99, 0.999, 0.99999)]
    )
    df = float(p.df)
    assert np.isfinite(widths).all() and (np.diff(widths, axis=0) > 0).all()
    assert (widths[-1] >= 0.9999 * stats.t.ppf(0.999995, df) * p.std * np.sqrt((df - 2) / df)).all()


def test_names_select_and_align():
    base = random_prediction(6, 3)
    p = Prediction(base.mean, base.std, base.corr, output_names=("a", "b", "c"))
    assert p.marginal(["c", 0]).output_names == ("c", "a")
    assert p.condition({"b": 1.0}).output_names == ("a", "c")
    np.testing.assert_array_equal(p.marginal(["c", "a"]).cov, p.cov[:, [2, 0]][:, :, [2, 0]])
    shuffled = pd.DataFrame(Y, columns=["a", "b", "c"])[["c", "a", "b"]]
    np.testing.assert_array_equal(p.log_prob(shuffled), p.log_prob(Y))


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda p: p.interval(95), "between 0 and 1"),
        (lambda p: p.log_prob(np.zeros((6, 2))), r"shape \(6, 2\)"),
        (lambda p: p.log_prob(np.zeros((5, 3))), r"shape \(5, 3\)"),
        (lambda p: p.log_prob(Y * np.inf), "infinite"),
        (lambda p: p.marginal([3]), "no output 3"),
        (lambda p: p.marginal(["a"]), "no names"),
        (lambda p: p.marginal([0, 0]), "twice"),
        (lambda p: p.condition({0: 1, 1: 1, 2: 1}), "none is left"),
        (lambda p: p.condition({0: np.nan}), "blank"),
        (lambda p: p.condition({0: [1, 2]}), "one for each"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse(random_prediction(6, 3))


def test_an_index_chooses_only_rows():
    p = random_prediction(3, 3)
    for index in (np.s_[:, 0], np.s_[:, :2], np.s_[..., 1], np.s_[0, [1, 2]], "yield"):
        with pytest.raises(IndexError, match="Choose outputs with marginal"):
            p[index]
    for index in (np.s_[1:, :], np.s_[1, ...], np.s_[:, None], np.nonzero([1, 0, 1])):
        np.testing.assert_array_equal(p[index].cov, p.cov[index])


def test_an_interval_is_not_given_two_quantiles():
    with pytest.raises(ValueError, match="An interval takes one level"):
        random_prediction(3, 3).interval(0.025, 0.975)
