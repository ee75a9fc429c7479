import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi import acquisition
from jaxpi.acquisition import improvement as improving
from jaxpi.exceptions import JaxpiWarning
from jaxpi.model.estimator import predictor_of
from jaxpi.runtime import chances
from jaxpi.search import rankers
from jaxpi.search.rankers import make_ranker
from jaxpi.search.screening import find_leaders
from jaxpi.studies import load_table
from jaxpi.studies.datasets import THERMOELECTRIC_GOALS
from tests.support import lab_table, regression, skewed

POOL = regression(40_000, seed=1)[0]
GOALS = {0: (2.0, None), 1: (None, 7.0)}


def best(scores, top):
    return np.argsort(-np.asarray(scores), kind="stable")[:top]


@pytest.mark.parametrize(
    "goals",
    [
        GOALS,
        {0: (3.0, None), 1: (7.0, None)},
        {0: (50, None), 2: (9, None)},
        {0: (2, 2.1), 2: (0.5, 0.6)},
        {1: (None, 5)},
    ],
)
def test_the_top_is_that_of_scoring_everything(either, goals):
    pool = POOL[:36_000]
    logs = either.predict_probability(pool, goals, log=True)
    found = jaxpi.screen(either, pool, goals, top=25)
    np.testing.assert_array_equal(found.index, best(logs, 25))
    np.testing.assert_allclose(found.score, np.exp(logs[found.index]), rtol=1e-5)
    np.testing.assert_allclose(found.prediction.mean, either.predict(pool[found.index]), atol=1e-6)
    np.testing.assert_array_equal(found.rows, pool[found.index])


def test_the_second_ceiling_saves_work_on_opposed_goals_and_changes_nothing(either, monkeypatch):
    def screened(patience):
        monkeypatch.setattr(rankers, "_BATCHES_BEFORE_REFINING", patience)
        with mock.patch.object(chances, "integrate", wraps=chances.integrate) as batches:
            return jaxpi.screen(either, POOL, {0: (2.0, None), 1: (7.0, None)}), batches.call_count

    (expected, many), (found, few) = screened(np.inf), screened(0)
    np.testing.assert_array_equal([found.index, found.score], [expected.index, expected.score])
    assert few < many / 2


def test_every_kind_of_source_gives_one_answer(model, tmp_path):
    def reusing_a_buffer():
        buffer = np.empty((1000, 4))
        for start in range(0, len(POOL), 1000):
            buffer[:] = POOL[start : start + 1000]
            yield buffer

    np.save(tmp_path / "pool.npy", POOL)
    expected = jaxpi.screen(model, POOL, GOALS)
    for source in (
        np.load(tmp_path / "pool.npy", mmap_mode="r"),
        pd.DataFrame(POOL, index=np.arange(len(POOL))[::-1]),
        np.split(POOL, [0, 3, 35_000, 35_001]),
        reusing_a_buffer(),
        jnp.asarray(POOL),
        map(jnp.asarray, np.split(POOL, [5, 20_000, 20_100])),
    ):
        found = jaxpi.screen(model, source, GOALS)
        np.testing.assert_array_equal(found.index, expected.index)
        np.testing.assert_array_equal(found.score, expected.score)
        np.testing.assert_allclose(found.rows, expected.rows, rtol=1e-6)


def test_ties_go_to_the_earlier_row(model):
    found = jaxpi.screen(
        model, np.tile(POOL[:8193], (4, 1)), {0: (3.0, None), 1: (7.0, None)}, top=4
    )
    np.testing.assert_array_equal(found.index, found.index[0] + 8193 * np.arange(4))


def test_a_stream_is_read_only_a_little_ahead():
    read, scored, leads = [], [], []

    def stream():
        for _ in range(24):
            read.append(len(POOL))
            leads.append(sum(read) - sum(scored))
            yield POOL

    def first_output(p):
        scored.append(len(p.mean))
        return p.mean[:, 0]

    small = jaxpi.ForestRegressor(n_estimators=16, max_depth=3, n_jobs=2).fit(*regression())
    jaxpi.screen(small, stream(), acquisition=first_output)
    assert sum(scored) == sum(read) and max(leads) < 8 * len(POOL)


def test_acquisitions(student):
    pool, thompson = POOL[:5000], acquisition.Thompson(jax.random.key(0), 1, maximize=False)
    improvement = functools.partial(acquisition.log_expected_improvement, best=3.5, output=0)
    cases = {
        improvement: improvement(student.predict_distribution(pool)),
        thompson: thompson(student.surrogate_, pool),
    }
    for function, scores in cases.items():
        found = jaxpi.screen(student, pool, acquisition=function)
        np.testing.assert_allclose(found.score, np.sort(scores)[::-1][:10], rtol=1e-4)


@pytest.mark.parametrize("output", [0, {0: 1.0}])
def test_improvement_within_goals_is_integrated_for_few_rows(model, output):
    pool = POOL[:8000]
    improvement = functools.partial(
        acquisition.log_expected_improvement, best=3.5, output=output, goals={1: (None, 5.0)}
    )
    scores = improvement(model.predict_distribution(pool))
    with mock.patch.object(improving, "over_rows", wraps=improving.over_rows) as calls:
        found = jaxpi.screen(model, pool, improvement, exact=False)
    np.testing.assert_array_equal(found.index, best(scores, 10))
    np.testing.assert_allclose(found.score, scores[found.index], rtol=1e-5)
    integrated = [
        c.args[1].mean for c in calls.call_args_list if c.args[0] is improving._plain_gain
    ]
    assert 0 < sum(map(len, integrated)) < len(pool) / 4


def test_few_or_no_candidates(model):
    assert sorted(jaxpi.screen(model, POOL[:3].tolist(), GOALS).index) == [0, 1, 2]
    for nothing in (POOL[:0], iter([])):
        assert jaxpi.screen(model, nothing, GOALS).prediction.cov.shape == (0, 3, 3)


def test_progress_is_shown_only_when_wanted(model, capsys):
    jaxpi.screen(model, POOL, GOALS)
    assert not capsys.readouterr().err
    jaxpi.screen(model, POOL, GOALS, progress=True)
    assert "Screening" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either goals or an acquisition"),
        ({"goals": GOALS, "top": 0}, "top"),
        ({"acquisition": lambda p: p.mean}, "one score for each"),
        ({"acquisition": lambda p: p.mean[:, 0] * np.nan}, "candidate 0 is NaN"),
    ],
)
def test_misuse_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        jaxpi.screen(model, POOL[:100], **options)


def test_a_later_chunk_that_lacks_a_column_is_an_error():
    X, y = lab_table()
    with pytest.raises(ValueError, match="'load'"):
        jaxpi.screen(
            jaxpi.ForestRegressor().fit(X, y), iter([X, X.drop(columns="load")]), {"ZT": (1, None)}
        )


@pytest.mark.slow
def test_thermoelectrics_as_pandas_reads_it(data_dir):
    X, y = load_table("thermoelectrics")
    model = jaxpi.ForestRegressor(random_state=0).fit(X, y)
    found = jaxpi.screen(model, (X for _ in range(30)), THERMOELECTRIC_GOALS, top=40)
    logs = model.predict_probability(X, THERMOELECTRIC_GOALS, log=True)
    assert np.isfinite(logs).all()
    np.testing.assert_array_equal(found.index, best(np.tile(logs, 30), 40))
    assert y["ZT"].iloc[found.index[0]] > 1


def test_screening_with_the_recommended_model(warped):
    pool, goals = skewed(5000, seed=2)[0], {"k": (None, 20), "yield": (50, 90)}
    found, logs = (
        jaxpi.screen(warped, pool, goals),
        warped.predict_probability(pool, goals, log=True),
    )
    np.testing.assert_allclose(found.log_probability, np.sort(logs)[::-1][:10], atol=1e-4)
    # One output crosses zero, where float32's rounding is not relative.
    expected = warped.predict(pool[found.index])
    np.testing.assert_allclose(found.prediction.mean, expected, rtol=1e-3, atol=3e-5)
    drawn = jaxpi.screen(warped, pool, acquisition=acquisition.Thompson(jax.random.key(0), "yield"))
    assert drawn.score[0] == 100 and pool[drawn.index, 1].min() > 0.7


def test_a_shortlist_of_distinct_predictions_is_pruned_exactly(model):
    pool, goals = POOL.round(1), {0: (3.0, None), 1: (7.0, None)}
    p, logs = model.predict_distribution(pool), model.predict_probability(pool, goals, log=True)
    first = np.sort(np.unique(np.hstack([p.mean, p.std]), axis=0, return_index=True)[1])
    ranker = make_ranker(predictor_of(model), goals, None)
    leaders, _ = find_leaders(ranker, pool, 300, progress=False, distinct=True)
    np.testing.assert_array_equal(leaders.position, first[best(logs[first], 300)])


def test_an_acquisition_may_work_in_place(model):
    def hopeful(p):
        score = p.mean[:, 0]
        score += 2 * p.std[:, 0]
        return score

    found, p = jaxpi.screen(model, POOL[:500], hopeful), model.predict_distribution(POOL[:500])
    np.testing.assert_array_equal(found.index, best(p.mean[:, 0] + 2 * p.std[:, 0], 10))
    np.testing.assert_allclose(found.prediction.mean, p.mean[found.index], atol=1e-6)


@pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")
def test_an_acquisition_that_tells_no_rows_apart_is_warned_of(model):
    def above(least):
        return lambda p: np.maximum(p.mean[:, 0] - least, 0)

    with pytest.warns(JaxpiWarning, match="gives 0 to the first 10 candidates"):
        jaxpi.screen(model, POOL[:100], acquisition=above(1e3))
    jaxpi.screen(model, POOL[:100], acquisition=above(2))
    jaxpi.screen(model, POOL[[0] * 100], acquisition=above(2))
