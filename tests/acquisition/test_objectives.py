"""Each acquisition against a closed form, or against SciPy's own samples."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from jaxpi import acquisition
from jaxpi.acquisition.cells import open_cells
from jaxpi.acquisition.pareto import log_hypervolume_gain
from jaxpi.acquisition.rays import scattered
from tests.support import random_prediction, scipy_distribution

FRONT = np.array([[1.0, 0.5, 0.0], [0.0, -0.5, 0.8], [0.5, 1.0, 1.0], [-0.2, 0.6, -0.1]])


@pytest.fixture(params=[None, 6.0], scope="module")
def p(request):
    return random_prediction(4, 3, request.param)


@pytest.fixture(scope="module")
def draws(p):
    return np.stack([scipy_distribution(p, row).rvs(200_000) for row in range(4)])


@pytest.mark.parametrize("maximize", [True, False])
def test_one_objective_on_a_weighted_sum(p, draws, maximize):
    weights, sign = {0: 2.0, 2: -1.0}, 1 if maximize else -1
    f = sign * (draws @ [2, 0, -1])
    gain = np.maximum(f - sign * 0.8, 0)
    expected = acquisition.log_expected_improvement(p, 0.8, weights, maximize=maximize)
    improves = acquisition.log_probability_of_improvement(p, 0.8, weights, maximize=maximize)
    bound = acquisition.confidence_bound(p, weights, beta=1.5, maximize=maximize)
    np.testing.assert_allclose(np.exp(expected), gain.mean(axis=1), rtol=0.01, atol=0.005)
    np.testing.assert_allclose(np.exp(improves), (gain > 0).mean(axis=1), atol=0.005)
    np.testing.assert_allclose(bound, f.mean(axis=1) + 1.5 * f.std(axis=1), atol=0.05)


@pytest.mark.parametrize("best", [-20, 2, 6, 40])
def test_expected_improvement_far_from_the_mean(p, best):
    df, mean, std = p.df and float(p.df), p.mean[0, 1], p.std[0, 1]
    f = stats.norm(mean, std) if df is None else stats.t(df, mean, std * np.sqrt((df - 2) / df))
    top = max(best, mean)
    pieces = [(best, top), (top, np.inf)]
    area = sum(
        integrate.quad(lambda x: (x - best) * np.exp(f.logpdf(x) - f.logpdf(top)), *ends)[0]
        for ends in pieces
    )
    found = acquisition.log_expected_improvement(p, best, 1)[0]
    assert found == pytest.approx(f.logpdf(top) + np.log(area), abs=1e-5)


@pytest.mark.parametrize("best", [-1.0, 1.5])
def test_constrained_improvement(p, draws, best):
    met = (draws[..., 1] > 0.2) & (draws[..., 2] > -1) & (draws[..., 2] < 1.5)
    expected = (np.maximum(draws[..., 0] - best, 0) * met).mean(axis=1)
    found = acquisition.log_expected_improvement(p, best, 0, goals={1: (0.2, None), 2: (-1, 1.5)})
    np.testing.assert_allclose(np.exp(found), expected, rtol=0.02, atol=0.002)


def test_probability_non_dominated(p, draws):
    sign = np.array([1, -1, 1])
    dominated = (FRONT * sign >= draws[:, :, None] * sign).all(axis=-1).any(axis=-1)
    found = acquisition.probability_non_dominated(p, FRONT, maximize=[True, False, True])
    np.testing.assert_allclose(found, 1 - dominated.mean(axis=1), atol=0.015)


@pytest.mark.parametrize("outputs", [[0, 1], [2, 1, 0]])
def test_hypervolume_against_inclusion_and_exclusion(p, draws, outputs):
    sign = np.where(np.array(outputs) == 1, -1, 1)
    front, y, reference = FRONT[:, outputs], draws[..., outputs] * sign, -1.5 * sign
    gain = 0
    for count in range(len(front) + 1):
        for subset in itertools.combinations(front * sign, count):
            corner = np.minimum(y, np.min(subset, axis=0)) if subset else y
            gain = gain + (-1) ** count * np.maximum(corner + 1.5, 0).prod(axis=-1)

    def found(p, front):
        return acquisition.expected_hypervolume_improvement(
            p, front, reference, outputs, maximize=list(sign > 0), goals={2: (0, None)}, points=8192
        )

    expected = (gain * (draws[..., 2] > 0)).mean(axis=1)
    np.testing.assert_allclose(found(p, front), expected, rtol=0.04)
    np.testing.assert_allclose(jax.jit(found)(p, front), found(p, front), rtol=2e-3)


def test_expected_utility(p, draws):
    found = acquisition.expected_utility(p, lambda y: jnp.tanh(y[0] * y[1]) + y[2])
    expected = (np.tanh(draws[..., 0] * draws[..., 1]) + draws[..., 2]).mean(axis=1)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("df", [3, 6])
def test_draws_reach_the_far_tail_of_a_t(df):
    p, edge = random_prediction(32, 3, df), stats.t.isf(0.005, df)
    scale = p.std * np.sqrt(1 - 2 / df)
    p = dataclasses.replace(p, mean=-edge * scale)
    found = acquisition.expected_utility(p, lambda y: jnp.maximum(y[2], 0), points=1000)
    ratio = found / scale[:, 2] / stats.t(df).expect(lambda t: t - edge, lb=edge)
    assert np.abs(np.log(ratio)).mean() < 0.1


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda p: acquisition.confidence_bound(p), "Name one"),
        (lambda p: acquisition.confidence_bound(p, {0: 0}), "zero"),
        (lambda p: acquisition.log_expected_improvement(p, np.nan, 0), "best"),
        (lambda p: acquisition.probability_non_dominated(p, FRONT[:, :2]), "shape"),
        (lambda p: acquisition.expected_hypervolume_improvement(p, FRONT, [0]), "reference"),
        (lambda p: acquisition.expected_utility(p, lambda y: y), "one number"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(ValueError, match=message):
        misuse(random_prediction(2, 3))


def test_a_list_of_outputs_is_pointed_to_weights():
    with pytest.raises(TypeError, match="one output, or {output: weight}"):
        acquisition.confidence_bound(random_prediction(2, 3), [0, 1])


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("digits", [1, 2, 9])
def test_open_cells_hold_each_undominated_point_once(objectives, digits):
    rng = np.random.default_rng(objectives)
    front = np.abs(rng.normal(size=(64, objectives)))
    front = (front / np.linalg.norm(front, axis=1, keepdims=True)).round(digits)
    cells, points = (
        open_cells(front, np.full(objectives, 0.05)),
        rng.uniform(0, 1.2, (2000, 1, objectives)),
    )
    holding = ((cells.low < points) & (points <= cells.high)).all(axis=2).sum(axis=1)
    escapes = ~(front >= points).all(axis=2).any(axis=1) & (points > 0.05).all(axis=(1, 2))
    np.testing.assert_array_equal(holding, escapes)
    assert objectives > 4 or cells.filled < 3000
    assert objectives > 3 or cells.filled <= (objectives - 1) * len(front) + 1


@pytest.mark.parametrize("maximize", ["min", -1, ["max", "min"], [1, -1], {0: True, 1: False}])
def test_a_direction_that_is_only_truthy_is_refused(maximize):
    p, front = random_prediction(4, 2), np.zeros((1, 2))
    for score in (
        lambda: acquisition.log_expected_improvement(p, 0, 0, maximize=maximize),
        lambda: acquisition.confidence_bound(p, 0, maximize=maximize),
        lambda: acquisition.probability_non_dominated(p, front, maximize=maximize),
    ):
        with pytest.raises(ValueError, match="maximize must be True, or False to minimise"):
            score()


def test_directions_with_labels_are_matched_by_name():
    p = dataclasses.replace(random_prediction(4, 2), output_names=("gain", "cost"))
    labelled, in_order = (
        acquisition.probability_non_dominated(p, np.zeros((1, 2)), maximize=maximize)
        for maximize in (pd.Series({"cost": False, "gain": True}), [True, False])
    )
    np.testing.assert_array_equal(labelled, in_order)


def test_points_scatter_evenly_over_what_a_front_leaves_open():
    rng, reference, top = np.random.default_rng(0), np.full(3, -1.0), np.array([1.2, 0.9, 2])
    found = scattered(FRONT, reference, top, 20_000, rng)
    box = rng.uniform(reference, top, (60_000, 3))
    expected = box[~(box[:, None] <= FRONT).all(axis=2).any(axis=1)]
    assert not (found[:, None] < FRONT).all(axis=2).any()
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.cov(found.T), np.cov(expected.T), atol=0.02)
    assert (scattered(top[None], reference, top, 4, rng) == top).all()


@pytest.mark.parametrize(("size", "error"), [(4, 1e-6), (60, 0.06)])
def test_a_searchs_gain_is_the_exact_one_by_cells_and_close_to_it_by_rays(size, error):
    unit, signs = np.array([1e-15, 1e-20, 1e9]), np.array([1.0, -1, 1])
    p, goals = random_prediction(4, 3), {0: (None, 2 * unit[0])}
    p = dataclasses.replace(p, mean=np.asarray(p.mean) * unit, std=np.asarray(p.std) * unit)
    front = np.abs(np.random.default_rng(0).normal(size=(size, 3)))
    front = (4 * front / np.linalg.norm(front, axis=1, keepdims=True) - 3) * unit
    assert (open_cells(front, -3.5 * unit).filled > 48) == (size == 60)
    exact = acquisition.expected_hypervolume_improvement(
        p, front * signs, -3.5 * unit * signs, maximize=list(signs > 0), goals=goals
    )
    found = log_hypervolume_gain(front, -3.5 * unit, [0, 1, 2], signs, goals)(p)
    np.testing.assert_allclose(found, np.log(exact), rtol=0, atol=error)
