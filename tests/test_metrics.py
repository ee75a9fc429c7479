import jax
import numpy as np
import pytest
from scipy import special, stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxpi
from jaxpi import metrics
from tests.support import random_prediction, regression, scipy_distribution

P = random_prediction(2000, 3)
Y = P.sample(jax.random.key(0), 1)[0]


def test_a_perfect_normal_scores_as_theory_says():
    assert metrics.mean_standard_error(P, Y) == pytest.approx(np.sqrt(2 / np.pi), abs=0.03)
    assert metrics.rms_standard_error(P, Y) == pytest.approx(1, abs=0.03)
    levels = [0.2, 0.683, 0.95]
    np.testing.assert_allclose(metrics.coverage_curve(P, Y, levels), levels, atol=0.03)
    np.testing.assert_allclose(metrics.interval_coverage(P, Y, 0.9), 0.9, atol=0.03)


def test_nlpd_is_scipys_and_skips_blank_rows():
    y = Y[:20].copy()
    y[0] = np.nan
    expected = [-scipy_distribution(P, row).logpdf(y[row]) for row in range(1, 20)]
    for measure, summary in ((metrics.mean_nlpd, np.mean), (metrics.median_nlpd, np.median)):
        assert measure(P[:20], y) == pytest.approx(summary(expected))
        assert jax.jit(measure)(P[:20], y) == pytest.approx(summary(expected), rel=1e-4)
    assert metrics.standard_confidence(P[:20], y) == P[1:20].contains(y[1:], 0.683).mean()


def test_region_volume_is_the_ellipsoids():
    ball = np.pi**1.5 / special.gamma(2.5) * stats.chi2.ppf(0.95, 3) ** 1.5
    np.testing.assert_allclose(metrics.region_volume(P, 0.95), ball * np.sqrt(np.linalg.det(P.cov)))


def test_scorers_choose_the_correlation_that_fits():
    pipeline = make_pipeline(StandardScaler(), jaxpi.ForestRegressor(random_state=0))
    grid = {"forestregressor__correlation": ["independent", "bootstrap"]}
    names = ["median_nlpd", "standard_confidence", "rms_standard_error", "region_volume"]
    scoring = {name: metrics.scorer(name) for name in names}
    search = GridSearchCV(
        pipeline, grid, scoring=scoring, refit="median_nlpd", cv=3, error_score="raise"
    )
    assert search.fit(*regression(150)).best_params_["forestregressor__correlation"] == "bootstrap"
    assert (search.cv_results_["mean_test_standard_confidence"] <= 0).all()
    with pytest.raises(ValueError, match="mean_nlpd"):
        metrics.scorer("nll")
