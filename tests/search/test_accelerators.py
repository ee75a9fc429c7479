"""An accelerator's tiles, precision and traffic, forced onto the CPU."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi import acquisition
from jaxpi.acquisition import batch, pareto
from jaxpi.acquisition.thompson import draw_noise, draw_words
from jaxpi.base import tiling
from jaxpi.calibration.standard_units import standardised
from jaxpi.distribution import rowwise
from jaxpi.exceptions import TableWarning
from jaxpi.model.estimator import predictor_of
from jaxpi.runtime import chances, engine, feed
from jaxpi.search import racing, rankers, sifting
from jaxpi.tables.encoding import Encoding
from tests.support import random_prediction, regression, skewed

POOL = regression(40_000, seed=1)[0].astype(np.float32)
GOALS = {0: (3.0, None), 1: (None, 5.0)}
IMPROVEMENT = functools.partial(acquisition.log_expected_improvement, best=3.5, output=0)


@pytest.fixture
def accelerate(monkeypatch):
    def force():
        for module in (engine, feed):
            monkeypatch.setattr(module, "is_accelerator", lambda device: True)
        monkeypatch.setattr(tiling, "_ACCELERATOR_TILE_BYTES", 32 << 20)

    return force


def bytes_fetched(call):
    with mock.patch.object(jax, "device_get", wraps=jax.device_get) as fetches:
        call()
    return sum(a.nbytes for a in jax.tree.leaves([c.args for c in fetches.call_args_list]))


@pytest.mark.slow
def test_the_answers_are_the_cpus(student, accelerate):
    def answers():
        ranked = [jaxpi.screen(student, POOL, by) for by in (GOALS, IMPROVEMENT)]
        cov, logs = (
            student.predict(POOL, return_cov=True)[1],
            student.predict_probability(POOL, GOALS),
        )
        return [found.index for found in ranked], cov, logs

    expected = answers()
    accelerate()
    for found, wanted in zip(answers(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_outputs_far_from_zero_keep_their_precision(accelerate):
    X, y = regression()
    model, pool = jaxpi.ForestRegressor(random_state=0).fit(X, 1e9 + y), POOL[:9000]
    rankings = (
        {0: (1e9 + 3.9, None), 1: (None, 1e9 + 3)},
        functools.partial(IMPROVEMENT, best=1e9 + 3.5),
    )
    expected = [jaxpi.screen(model, pool, by) for by in rankings]
    accelerate()
    for by, wanted in zip(rankings, expected, strict=True):
        found = jaxpi.screen(model, pool, by)
        np.testing.assert_allclose(found.score, wanted.score, rtol=1e-4)
        np.testing.assert_allclose(
            found.prediction.mean - 1e9, model.predict(found.rows) - 1e9, atol=1e-5
        )


@pytest.mark.parametrize("by", [GOALS, IMPROVEMENT, acquisition.Thompson(jax.random.key(0), 1)])
def test_a_jax_array_stays_and_only_survivors_come_back(student, by):
    pool, expected = jnp.asarray(POOL), jaxpi.screen(student, POOL, by)
    with mock.patch.object(Encoding, "encode", autospec=True, side_effect=Encoding.encode) as read:
        np.testing.assert_array_equal(jaxpi.screen(student, pool, by).index, expected.index)
    assert sum(len(call.args[1]) for call in read.call_args_list) <= len(expected.index)
    assert 0 < bytes_fetched(lambda: jaxpi.screen(student, pool, by)) < 1.5 * len(pool)


def test_a_race_in_float32_keeps_the_repeats_that_tie_with_its_bar(model, accelerate, monkeypatch):
    monkeypatch.setattr(racing, "_LEAST_DISTINCT", 0)
    pool = np.tile(POOL[:3000], (4, 1))
    accelerate()
    for top in (1, 30):
        found = jaxpi.screen(model, pool, acquisition=IMPROVEMENT, top=top, exact=False)
        expected = jaxpi.screen(model, pool, acquisition=IMPROVEMENT, top=top)
        np.testing.assert_array_equal(found.index, expected.index)


def test_the_device_checks_the_rows_and_the_host_names_the_bad_one(model, accelerate, monkeypatch):
    pool = POOL.copy()
    pool[30_000, 1], pool[35_000] = np.nan, np.finfo(np.float32).max
    expected = model.predict(pool)
    accelerate()
    monkeypatch.delattr(feed, "_all_finite")
    np.testing.assert_allclose(model.predict(pool), expected, atol=1e-5)
    pool[33_333, 2] = np.inf
    for rows in (pool, jnp.asarray(pool)):
        with pytest.raises(ValueError, match="Column 2 is infinite in row 33333"):
            jaxpi.screen(model, rows, GOALS)


@pytest.mark.parametrize("sizes", [feed.column_sizes, jax.jit(feed.column_sizes)])
def test_column_sizes_tell_blank_and_infinite_columns_from_large_ones(sizes):
    big, nan, inf = np.finfo(np.float32).max, np.nan, np.inf
    x = np.array([[1, big, nan, nan, inf, nan], [-2, big, 3, nan, -inf, -inf]], np.float32)
    for columns in ([0], [0, 1], [0, 2], [3], [0, 4], [0, 1, 2, 3, 4, 5]):
        found = np.asarray(sizes(x[:, columns]))
        np.testing.assert_array_equal(found < 0, np.isnan(x[:, columns]).all(axis=0))
        np.testing.assert_array_equal(~np.isfinite(found), np.isinf(x[:, columns]).any(axis=0))


def test_the_device_finds_an_input_that_is_blank_in_every_row(accelerate):
    X, y = regression()
    model, pool = jaxpi.ForestRegressor(random_state=0).fit(pd.DataFrame(X), y), POOL[:9000].copy()
    pool[:, 1] = np.nan
    accelerate()
    for rows in (pool, jnp.asarray(pool)):
        with pytest.warns(TableWarning, match=r"\[1\] are blank in every row"):
            model.predict(rows)
    pool[8500, 1] = 0.5
    model.predict(pool)


@pytest.mark.slow
def test_a_chunk_of_several_tiles_is_waited_for_as_one(model, accelerate):
    pool = np.tile(POOL, (8, 1))
    expected = jaxpi.screen(model, pool, GOALS, top=12)
    accelerate()
    tiles = len(pool) // predictor_of(model).engine(None, None).tile_rows
    with mock.patch.object(sifting, "next_batch", wraps=sifting.next_batch) as batches:
        found = jaxpi.screen(model, pool, GOALS, top=12)
    assert batches.call_count < tiles / 4
    streamed = jaxpi.screen(model, iter(np.split(pool, 10)), GOALS, top=12)
    np.testing.assert_array_equal([found.index, streamed.index], [expected.index] * 2)


def test_only_probabilities_come_back(student, accelerate):
    pool = jnp.asarray(POOL)
    accelerate()
    assert 0 < bytes_fetched(lambda: student.predict_probability(pool, GOALS)) < 5 * len(pool)


@pytest.mark.slow
def test_the_engines_programs_lower_for_cuda_in_float32(warped, accelerate, monkeypatch):
    programs = {}

    def watched(program):
        def call(*arguments, **named):
            programs[program] = (arguments, named, jax.config.jax_enable_x64)
            return program(*arguments, **named)

        return call

    plain = [(feed, "_cut"), (chances, "integrate"), (sifting, "next_batch")]
    plain.append((rankers, "second_ceiling"))
    monkeypatch.setattr(rankers, "_BATCHES_BEFORE_REFINING", 0)
    monkeypatch.setattr(sifting, "_MOST_BATCHES_UNREFINED", 0)
    for module, name in plain:
        monkeypatch.setattr(module, name, watched(getattr(module, name)))
    for module, name in ((engine, "compiled"), (rowwise, "_compiled")):
        compiled = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *key, compiled=compiled: watched(compiled(*key)))
    accelerate()
    pool = jnp.asarray(skewed(9000, seed=2)[0])
    jaxpi.screen(warped, pool, {"k": (None, 20), "yield": (50, 90)}, exact=False)
    jaxpi.screen(warped, pool, acquisition.Thompson(jax.random.key(0), "k"))
    jaxpi.screen(warped, pd.DataFrame(np.asfortranarray(pool), copy=False), {"k": (None, 20)})
    assert len(programs) == 9
    for program, (arguments, named, x64) in programs.items():
        text = jax.export.export(program, platforms=["cuda"])(*arguments, **named).mlir_module()
        assert not x64 and "f64" not in text and "callback" not in text


def test_threads_follow_the_devices_and_n_jobs(model, accelerate, monkeypatch):
    def threads(n_jobs):
        return engine.Engine(None, ensemble, None, feed.Feed(encoding, None), n_jobs).threads

    ensemble, encoding = model.surrogate_.ensemble, predictor_of(model).encoding
    accelerate()
    monkeypatch.setattr(engine, "devices_in_use", lambda: jax.devices()[:1] * 4)
    assert [threads(None), threads(16), threads(1)] == [12, 16, 4]


def test_a_batchs_tile_fits_its_memory(model):
    ensemble, calibration = model.surrogate_.ensemble, standardised(model.surrogate_.calibration)
    noise = draw_noise(ensemble, calibration, jax.random.key(0), batch.DRAWS)
    trials = batch.Trials(calibration, noise, predictor_of(model).box(GOALS), None)
    strategy = tiling.Strategy(accelerator=True)
    x = jax.ShapeDtypeStruct((strategy.rows_that_fit(draw_words(ensemble, batch.DRAWS)), 4), "f4")
    used = engine.compiled(batch.margin_tile, strategy).lower(ensemble, trials, x).compile()
    memory = used.memory_analysis()
    assert memory.temp_size_in_bytes + memory.output_size_in_bytes < 512 << 20


@pytest.mark.parametrize("by", ["cells", "rays"])
def test_hypervolume_in_long_tiles_with_a_fixed_loop(by, monkeypatch):
    p, front = random_prediction(40, 3), np.random.default_rng(0).normal(size=(9, 3))

    monkeypatch.setattr(pareto, "by_corners", lambda *_: None)

    def gain(p):
        if by == "rays":
            logs = pareto.log_hypervolume_gain(front, np.full(3, -3), range(3), np.ones(3), None)(p)
            return jnp.exp(logs)
        return acquisition.expected_hypervolume_improvement(p, front, [-2, -2, -2], points=64)

    expected = gain(p)
    for module in (pareto, acquisition.utility):
        monkeypatch.setattr(module, "on_any_backend", lambda f: f(tiling.Strategy(True)))
    traced = jax.jit(gain).trace(p[:39])
    assert "while" not in str(traced.jaxpr)
    np.testing.assert_allclose(
        traced.lower().compile()(p[:39]), expected[:39], rtol=1e-4, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_a_known_objective_is_read_on_the_device(origin, accelerate):
    pool = pd.DataFrame({"x": POOL[:, 0], "price": origin + POOL[:, 1].astype(float)})[:2100]

    def proposed(rows):
        campaign = jaxpi.Campaign(
            rows,
            {"y": (0.5, None)},
            minimize="price",
            estimator=jaxpi.ForestRegressor(),
            random_state=0,
        )
        campaign.tell(pool[:12], {"y": pool["x"][:12]})
        return campaign.ask().index.item()

    best = proposed(pool)
    assert pool["price"].rank(pct=True)[best] < 0.02
    assert proposed(pool.loc[[*range(500), best]]) == best
    accelerate()
    assert proposed(pool) == best
