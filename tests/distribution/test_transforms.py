"""The pure functions inside a user's own JAX code."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpi
from jaxpi import acquisition, metrics
from tests.support import counting_compilations, random_prediction, regression

X, Y = regression(12, seed=1)
GOALS = {0: (2.0, None), 1: (None, 7.0)}


def score(surrogate, x):
    return acquisition.log_probability(jaxpi.predict(surrogate, x), GOALS)


@pytest.mark.parametrize("x64", [False, True])
def test_jit_vmap_and_scan(either, x64):
    @jax.jit
    def three_ways(surrogate, x):
        scanned = jax.lax.scan(lambda _, row: (None, score(surrogate, row)), None, x)[1]
        return jnp.stack([score(surrogate, x), jax.vmap(score, (None, 0))(surrogate, x), scanned])

    with jax.enable_x64(x64), jax.numpy_dtype_promotion("strict"):
        found = three_ways(either.surrogate_, X)
    assert found.dtype == (np.float64 if x64 else np.float32)
    expected = either.predict_probability(X, GOALS, log=True)
    np.testing.assert_allclose(found, np.tile(expected, (3, 1)), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_the_recommended_model_under_jit_vmap_and_scan(warped, x64):
    def chance(surrogate, x):
        return acquisition.log_probability(jaxpi.predict(surrogate, x), {"yield": (40, None)})

    @jax.jit
    def three_ways(surrogate, x):
        stacked = jax.vmap(jaxpi.predict, (None, 0))(surrogate, x)
        scanned = jax.lax.scan(lambda _, row: (None, chance(surrogate, row)), None, x)[1]
        return chance(surrogate, x), scanned, stacked.mean, stacked[0].interval(0.9)[1]

    with jax.enable_x64(x64), jax.numpy_dtype_promotion("strict"):
        whole, scanned, mean, high = three_ways(warped.surrogate_, X)
    p = warped.predict_distribution(X)
    expected = acquisition.log_probability(p, {"yield": (40, None)})
    np.testing.assert_allclose([whole, scanned], [expected] * 2, rtol=5e-3, atol=1e-4)
    np.testing.assert_allclose(mean, p.mean, rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(high, p.interval(0.9)[1][0], rtol=2e-3, atol=1e-3)


def test_a_prediction_out_of_vmap_keeps_its_methods(student):
    stacked = jax.vmap(lambda row: jaxpi.predict(student.surrogate_, row))(jnp.asarray(X))
    expected = student.predict_distribution(X)
    np.testing.assert_allclose(stacked.interval(0.9), expected.interval(0.9), atol=1e-4)
    np.testing.assert_allclose(stacked[3].log_prob(Y[3]), expected.log_prob(Y)[3], atol=1e-4)


def test_more_rows_than_a_tile_and_none(model):
    x = regression(5000, seed=2)[0]
    p = jaxpi.predict(model.surrogate_, x.reshape(2, 2500, 4))
    np.testing.assert_allclose(
        p.cov.reshape(-1, 3, 3), model.predict(x, return_cov=True)[1], atol=1e-5
    )
    assert jaxpi.predict(model.surrogate_, x[:0]).cov.shape == (0, 3, 3)
    with pytest.raises(ValueError, match="model.encode"):
        jaxpi.predict(model.surrogate_, x[:, :3])


def test_goals_can_be_traced_and_differentiated():
    p = random_prediction(4, 2)

    def total(low):
        return acquisition.probability(p, {0: (low, None), 1: (0.0, 2.0)}).sum()

    slope = (total(0.31) - total(0.29)) / 0.02
    assert jax.jit(jax.grad(total))(0.3) == pytest.approx(slope, rel=0.01)


def test_no_global_setting_changes(student):
    before = dict(jax.config.values)
    jaxpi.screen(student, regression(5000)[0], GOALS).prediction.interval(0.9)
    assert dict(jax.config.values) == before
    assert jnp.zeros(1).dtype == jnp.float32


@pytest.mark.parametrize("calibration", ["quantile", "student"])
def test_100_refits_compile_a_handful_of_times(calibration):
    inputs, outputs = regression(120)
    traces = []

    @jax.jit
    def users_own(surrogate):
        traces.append(None)
        return jaxpi.predict(surrogate, X).mean

    with counting_compilations() as lowered:
        for rows in range(20, 120, 1 if calibration == "quantile" else 5):
            model = jaxpi.ForestRegressor(16, calibration=calibration).fit(
                inputs[:rows], outputs[:rows]
            )
            jaxpi.screen(model, X, GOALS)
            users_own(model.surrogate_)
    assert len(traces) == 1
    assert 1 <= len(lowered) <= 8


@pytest.mark.slow
def test_100_batch_sizes_compile_a_handful_of_times(model):
    x = regression(5000)[0]
    with counting_compilations() as lowered:
        for rows in range(1, 5000, 50):
            model.predict_distribution(x[:rows]).interval(0.9)
    # Four sizes of tile, and three of batch.
    assert len(lowered) <= 7


@pytest.mark.parametrize("name", ["model", "student", "warped"])
@pytest.mark.slow
def test_every_public_function_lowers_for_cuda_without_host_callbacks(name, request):
    either = request.getfixturevalue(name)

    def everything(surrogate, x, y, key):
        p, front = jaxpi.predict(surrogate, x), y[:3]
        return [
            (
                p.cov,
                p.interval(0.9, joint=True),
                p.contains(y, 0.9),
                p.log_prob(y),
                p.mahalanobis(y),
            ),
            (p.sample(key, 2), p.condition({0: 1.0}).interval(0.9)),
            acquisition.probability(p, {0: (1, 2)}),
            acquisition.probability(p, GOALS),
            acquisition.sampled_probability(p, GOALS, key),
            acquisition.log_expected_improvement(p, 1.0, 2),
            acquisition.log_expected_improvement(p, 1.0, 2, goals=GOALS),
            acquisition.log_probability_of_improvement(p, 1.0, 0),
            acquisition.confidence_bound(p, 0),
            acquisition.probability_non_dominated(p, front),
            acquisition.expected_hypervolume_improvement(p, front, jnp.zeros(3)),
            acquisition.expected_utility(p, jnp.prod),
            acquisition.Thompson(key, 0)(surrogate, x),
            acquisition.choose_batch(surrogate, x, GOALS, 2, key),
            (
                metrics.median_nlpd(p, y),
                metrics.standard_confidence(p, y),
                metrics.region_volume(p),
            ),
            (metrics.rms_standard_error(p, y), surrogate.calibration.predict(y[None]).cov),
        ]

    arguments = (either.surrogate_, X, Y, jax.random.key(0))
    module = jax.export.export(jax.jit(everything), platforms=["cuda"])(*arguments).mlir_module()
    targets = re.findall(r"custom_call @(\w+)", module)
    assert not [target for target in targets if "callback" in target or "lapack" in target]
    products = [
        line for line in module.splitlines() if "dot_general " in line and "stablehlo" in line
    ]
    assert products and all("HIGHEST" in line for line in products)
