"""The paper's formulas, written plainly in NumPy."""

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.ensemble import BaggingRegressor
from sklearn.neighbors import KNeighborsRegressor

import jaxpi
from jaxpi.calibration.correlations import jackknife_correlation
from jaxpi.distribution.order_statistics import quantile
from jaxpi.exceptions import CalibrationWarning
from tests.support import out_of_bag, regression

X, y = regression()
NEW = regression(8, seed=1)[0]


def fit(**settings):
    return jaxpi.ForestRegressor(random_state=0, **settings).fit(X, y)


def residuals(model):
    mean, std = out_of_bag(model.predict_trees(X), model.inbag_)
    return y - mean, std


@pytest.mark.parametrize("level", [0.683, 0.9])
def test_algorithm_1_and_the_covariance(level):
    model = fit(level=level)
    residual, std = residuals(model)
    alpha = np.quantile(np.abs(residual) / std, level, axis=0) / stats.norm.ppf((1 + level) / 2)
    np.testing.assert_allclose(model.alpha_, alpha)
    np.testing.assert_allclose(model.recalibration_factor([0.5, level])[1], alpha)
    np.testing.assert_allclose(model.oob_residuals_, residual / std, atol=1e-9)
    trees = model.predict_trees(NEW)
    mean, cov = model.predict(NEW, return_cov=True)
    np.testing.assert_allclose(mean, trees.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(
        cov, [np.cov((row * alpha).T) for row in trees], rtol=1e-4, atol=1e-7
    )


def test_baseline_calibrations(model):
    residual, std = residuals(model)
    spread = model.predict_trees(NEW).std(axis=1, ddof=1)
    likeliest = [
        optimize.minimize_scalar(
            lambda a, z=z: -stats.norm.logpdf(z, scale=a).sum(), bounds=(0.1, 9)
        ).x
        for z in (residual / std).T
    ]
    constant = np.quantile(np.abs(residual), 0.683, axis=0) / stats.norm.ppf(0.8415)
    expected = {"none": spread, "likelihood": spread * likeliest, "constant": constant + 0 * spread}
    for name, wanted in expected.items():
        np.testing.assert_allclose(
            fit(calibration=name).predict(NEW, return_std=True)[1], wanted, rtol=1e-4
        )


def plain_jackknife(trees, inbag):
    count, rows = inbag.shape
    centred = trees - trees.mean(axis=0)
    bias = (rows - 1) / count**2 * centred.T @ centred
    infinitesimal, after = -bias, -(np.e - 1) * bias
    for drawn in inbag.T:
        influence = (drawn - 1) @ centred / count
        infinitesimal = infinitesimal + np.outer(influence, influence)
        change = centred[drawn == 0].mean(axis=0)
        after = after + (rows - 1) / rows * np.outer(change, change)
    return {
        "infinitesimal": infinitesimal,
        "after_bootstrap": after,
        "average": (infinitesimal + after) / 2,
    }


@pytest.mark.parametrize("method", ["infinitesimal", "after_bootstrap", "average"])
def test_jackknife_covariance(model, method):
    expected = [plain_jackknife(trees, model.inbag_)[method] for trees in model.predict_trees(NEW)]
    np.testing.assert_allclose(model.jackknife_covariance(NEW, method), expected, atol=1e-6)


def test_correlations_change_nothing_else(model):
    def rule(cov):
        with np.errstate(invalid="ignore"):
            std = np.sqrt(np.diag(cov))
            corr = np.where(np.abs(cov / np.outer(std, std)) <= 0.999, cov / np.outer(std, std), 0)
        np.fill_diagonal(corr, 1)
        return corr if np.linalg.eigvalsh(corr)[0] > 0 else np.eye(3)

    jackknife = [
        rule(plain_jackknife(t, model.inbag_)["average"]) for t in model.predict_trees(NEW)
    ]
    expected = {"independent": np.eye(3), "training": np.corrcoef(y.T), "jackknife": jackknife}
    for name, corr in expected.items():
        p = fit(correlation=name).predict_distribution(NEW)
        np.testing.assert_allclose(p.corr, np.broadcast_to(corr, (8, 3, 3)), atol=1e-4)
        np.testing.assert_allclose(p.std, model.predict_distribution(NEW).std, rtol=1e-5)


def test_rows_with_under_two_out_of_bag_trees_are_left_out():
    model = fit(n_estimators=8)
    never = (model.inbag_ == 0).sum(axis=0) < 2
    assert never.any()
    np.testing.assert_array_equal(np.isnan(model.oob_prediction_).all(axis=1), never)
    residual, std = residuals(model)
    with np.errstate(divide="ignore"):
        size = np.minimum(np.abs(residual / std)[~never], 1e12)
    np.testing.assert_allclose(
        model.alpha_, np.quantile(size, 0.683, axis=0) / stats.norm.ppf(0.8415)
    )


def test_any_bagged_ensemble():
    ensemble = BaggingRegressor(KNeighborsRegressor(3), 30, random_state=0).fit(X, y)
    inbag = np.array([np.bincount(rows, minlength=len(X)) for rows in ensemble.estimators_samples_])
    members, new = (
        np.stack([m.predict(x) for m in ensemble.estimators_], axis=1) for x in (X, NEW)
    )
    mean, std = out_of_bag(members, inbag)
    alpha = np.nanquantile(np.abs(y - mean) / std, 0.683, axis=0) / stats.norm.ppf(0.8415)
    calibration = jaxpi.calibrate(members, y, inbag)
    for given in (new, jnp.asarray(new)):
        np.testing.assert_allclose(
            calibration.predict(given).std, alpha * new.std(axis=1, ddof=1), rtol=1e-4
        )
    with pytest.raises(ValueError, match="inbag"):
        jaxpi.calibrate(members, y, inbag.T)


@pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")
def test_bags_that_are_not_the_members_own_are_pointed_out():
    rng = np.random.default_rng(0)
    drawn, x = rng.integers(len(X), size=(30, len(X))), np.c_[X, np.ones(len(X))]
    inbag = np.array([np.bincount(rows, minlength=len(X)) for rows in drawn])
    # Planes follow their bags far less than trees do.
    members = np.stack([x @ np.linalg.lstsq(x[rows], y[rows])[0] for rows in drawn], axis=1)
    jaxpi.calibrate(members, np.where(rng.random(y.shape) < 0.2, np.nan, y), inbag)
    for outputs, bags in ((y, inbag[::-1]), (y, inbag == 0), (y[::-1], inbag)):
        with pytest.warns(CalibrationWarning, match="all in one order"):
            jaxpi.calibrate(members, outputs, bags)
    with pytest.raises(ValueError, match="bincount"):
        jaxpi.calibrate(members, y, drawn)


class TestWithAndWithoutJit(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_quantile_skips_padding(self):
        sample = np.append(np.random.default_rng(0).random(30), [np.nan] * 9).astype(np.float32)
        found = self.variant(quantile)(sample, 0.37)
        np.testing.assert_allclose(found, np.nanquantile(sample, 0.37), rtol=1e-5)

    @chex.variants(with_jit=True, without_jit=True)
    def test_an_indefinite_jackknife_becomes_its_diagonal(self):
        cov = jnp.array([[[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]])
        np.testing.assert_array_equal(self.variant(jackknife_correlation)(cov)[0], np.eye(3))
