import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from threadpoolctl import threadpool_info

import jaxpi
from jaxpi import acquisition
from jaxpi.base.tiling import Strategy
from jaxpi.model.estimator import predictor_of
from jaxpi.runtime.predictor import Predictor
from jaxpi.search import racing
from jaxpi.search.rankers import GoalRanker, make_ranker
from jaxpi.search.screening import find_leaders
from tests.support import regression

POOL = regression(40_000, seed=1)[0]
GOALS = {0: (3.0, None), 1: (None, 5.0), 2: (0.7, None)}


@pytest.fixture
def scored(monkeypatch):
    """How many rows each round gave to the whole model."""
    counts, scan = [], racing.scan

    def counting(ranker, rows, *others):
        counts.append(len(rows))
        return scan(ranker, rows, *others)

    monkeypatch.setattr(racing, "scan", counting)
    return counts


@pytest.fixture(scope="module")
def order(model):
    """The rows of the pool, the best first."""
    return np.argsort(-model.predict_probability(POOL, GOALS, log=True))


@pytest.fixture
def despite_repeats(monkeypatch):
    monkeypatch.setattr(racing, "_LEAST_DISTINCT", 0)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.index, expected.index)
    np.testing.assert_array_equal(found.score, expected.score)
    np.testing.assert_array_equal(found.prediction.mean, expected.prediction.mean)


@pytest.mark.parametrize("name", ["model", "blend"])
def test_a_race_finds_the_top_and_scores_few(name, request, scored):
    model = request.getfixturevalue(name)
    found = jaxpi.screen(model, POOL, GOALS, exact=False)
    assert_same(found, jaxpi.screen(model, POOL, GOALS))
    np.testing.assert_array_equal(found.rows, POOL[found.index])
    assert sum(scored) < len(POOL) / 3


@pytest.mark.parametrize("name", ["model", "blend"])
def test_a_draft_scores_only_the_outputs_that_have_goals(name, request, scored, monkeypatch):
    model, goals = request.getfixturevalue(name), {2: GOALS[2], 1: GOALS[1]}
    drafts, draft = [], Predictor.draft
    monkeypatch.setattr(Predictor, "draft", lambda *a: drafts.append(draft(*a)) or drafts[-1])
    assert_same(jaxpi.screen(model, POOL, goals, exact=False), jaxpi.screen(model, POOL, goals))
    assert sum(scored) < len(POOL) / 3
    assert [draft.n_outputs for draft in drafts] == [2]


@pytest.mark.parametrize("correlation", ["bootstrap", "training", "jackknife"])
def test_a_draft_of_some_outputs_is_the_marginal_of_the_whole_draft(correlation):
    X, y = regression()
    y = pd.DataFrame(np.exp(y / 2), columns=["a", "b", "c"])
    settings = {"calibration": "student", "correlation": correlation, "random_state": 0}
    whole = predictor_of(jaxpi.ForestRegressor(**settings, transform="auto").fit(X, y))
    surrogate = whole.surrogate
    unresized = dataclasses.replace(surrogate.calibration, widths=None)
    whole = dataclasses.replace(
        whole, surrogate=dataclasses.replace(surrogate, calibration=unresized)
    )
    found = whole.draft(np.array([0, 2])).predict(POOL[:8])
    expected = whole.draft().predict(POOL[:8]).marginal(["a", "c"])
    assert found.output_names == expected.output_names
    for part in ("mean", "std", "corr"):
        np.testing.assert_allclose(
            *(getattr(p, part) for p in (found, expected)), rtol=1e-4, atol=1e-6
        )


def test_a_draft_knows_that_goals_conflict(model):
    goals = {0: (2.0, None), 1: (6.8, None), 2: (0.2, None)}
    apart = clone(model).set_params(correlation="independent").fit(*regression())
    best = jaxpi.screen(model, POOL, goals, top=200).index
    drafts = (make_ranker(predictor_of(m), goals, None).rough()(POOL, 0) for m in (model, apart))
    joint, independent = (np.median(stats.rankdata(-rough)[best]) for rough in drafts)
    assert joint < independent / 3


@pytest.mark.slow
def test_sorted_pools_streams_and_heats(model, order, monkeypatch):
    monkeypatch.setattr(racing, "_MOST_ROWS_IN_A_HEAT", 16_384)
    rising = POOL[order[::-1]]
    for pool in (rising, rising[::-1]):
        expected = jaxpi.screen(model, pool, GOALS, top=3)
        for source in (pool, jnp.asarray(pool), iter(np.split(pool, 8))):
            assert_same(jaxpi.screen(model, source, GOALS, top=3, exact=False), expected)


def test_a_useless_draft_makes_the_race_run_on(model, monkeypatch, scored):
    def guesses(table, first_row):
        return np.random.default_rng(0).random(len(table))

    monkeypatch.setattr(GoalRanker, "rough", lambda self: guesses)
    assert_same(jaxpi.screen(model, POOL, GOALS, exact=False), jaxpi.screen(model, POOL, GOALS))
    assert sum(scored) == len(POOL)


@pytest.mark.parametrize("place", [5_000, 12_000])
def test_a_region_that_the_draft_underrates_is_scouted(model, order, monkeypatch, scored, place):
    # The draft is perfect, but for putting the best 300 rows far down the field.
    rough = -np.argsort(np.r_[order[300:place], order[:300], order[place:]]).astype(float)
    monkeypatch.setattr(GoalRanker, "rough", lambda self: lambda table, first_row: rough)
    assert_same(jaxpi.screen(model, POOL, GOALS, exact=False), jaxpi.screen(model, POOL, GOALS))
    assert sum(scored) < 2.1 * place


@pytest.mark.parametrize("shift", range(4))
def test_a_thin_peak_just_behind_a_short_heats_front_is_scouted(model, order, monkeypatch, shift):
    rough = -np.argsort(np.r_[order[25:7_000], order[:25], order[7_000:]]).astype(float)
    # Each shift puts other rows in the scouts' way.
    pool, rough = np.roll(POOL, shift, axis=0), np.roll(rough, shift)
    monkeypatch.setattr(GoalRanker, "rough", lambda self: lambda table, first_row: rough)
    assert_same(jaxpi.screen(model, pool, GOALS, exact=False), jaxpi.screen(model, pool, GOALS))


def test_a_draft_that_the_scouts_catch_out_is_given_a_wider_margin(
    model, order, monkeypatch, scored
):
    # The runners-up are about 5,000th, and the very best is alone, nearly twice as far down.
    drafted = np.r_[order[300:5_000], order[1:300], order[5_000:9_500], order[0], order[9_500:]]
    rough = -np.argsort(drafted).astype(float)
    monkeypatch.setattr(GoalRanker, "rough", lambda self: lambda table, first_row: rough)
    assert_same(jaxpi.screen(model, POOL, GOALS, exact=False), jaxpi.screen(model, POOL, GOALS))
    assert sum(scored) < len(POOL) / 2


def test_one_heat_tells_the_next_how_far_down_to_go(model, order, monkeypatch, scored):
    monkeypatch.setattr(racing, "_MOST_ROWS_IN_A_HEAT", 20_000)
    rough = -np.argsort(np.r_[order[300:16_000], order[:300], order[16_000:]]).astype(float)
    # Of the underrated rows, only the very best is in the second heat, where no scout finds it.
    rows = np.r_[order[1:300], np.sort(order[300:]), order[0]]

    def guesses(table, first_row):
        return rough[rows][first_row : first_row + len(table)]

    monkeypatch.setattr(GoalRanker, "rough", lambda self: guesses)
    found = jaxpi.screen(model, POOL[rows], GOALS, exact=False)
    assert found.index[0] == len(POOL) - 1 and sum(scored) < 0.7 * len(POOL)
    assert_same(found, jaxpi.screen(model, POOL[rows], GOALS))


@pytest.mark.parametrize("streamed", [False, True])
def test_a_heat_that_a_later_one_beats_is_not_searched(model, order, monkeypatch, scored, streamed):
    monkeypatch.setattr(racing, "_heat_rows", lambda ranker, source: 10_000)
    monkeypatch.setattr(racing, "_FEWEST_SCORED", 1_000)
    # The draft cannot order the poor rows, and the second heat is no better than the first.
    rng, drafted = np.random.default_rng(0), []
    rows = np.r_[order[10_000:30_000], order[:10_000], order[30_000:]]
    rough = np.r_[rng.random(20_000), 10_000 - np.arange(10_000), rng.random(10_000)]

    def guesses(table, first_row):
        drafted.append(first_row)
        return rough[first_row : first_row + len(table)]

    monkeypatch.setattr(GoalRanker, "rough", lambda self: guesses)
    source = iter(np.split(POOL[rows], 8)) if streamed else POOL[rows]
    found = jaxpi.screen(model, source, GOALS, exact=False)
    assert_same(found, jaxpi.screen(model, POOL[rows], GOALS))
    assert drafted == [0, 10_000, 20_000, 30_000]
    assert len(scored) == 4 and sum(scored) < len(POOL) / 7


def test_a_stream_is_read_only_two_heats_ahead(model, monkeypatch):
    monkeypatch.setattr(racing, "_heat_rows", lambda ranker, source: 5_000)
    monkeypatch.setattr(racing, "_FEWEST_SCORED", 1_000)
    rng, drafted, held = np.random.default_rng(0), [], []

    def guesses(table, first_row):
        drafted.append(len(table))
        return rng.random(len(table))

    def advance(rows):
        held.append(len(drafted) - len(held))

    monkeypatch.setattr(GoalRanker, "rough", lambda self: guesses)
    ranker = make_ranker(predictor_of(model), GOALS, None)
    found, count = racing.race(ranker, iter(np.split(POOL, 8)), 10, False, advance)
    assert held == [3, 3, 3, 3, 3, 3, 2, 1] and count == len(POOL)
    np.testing.assert_array_equal(found.position, jaxpi.screen(model, POOL, GOALS).index)


def test_an_opening_round_leaves_no_row_out_and_scores_none_twice(model, monkeypatch, scored):
    monkeypatch.setattr(racing, "_LEAST_SHARE", 1.0)
    assert_same(jaxpi.screen(model, POOL, GOALS, exact=False), jaxpi.screen(model, POOL, GOALS))
    assert len(scored) == 2 and sum(scored) == len(POOL)


def test_a_shortlist_reaches_past_a_front_of_copies(model, despite_repeats):
    ranker = functools.partial(make_ranker, predictor_of(model), GOALS, None)
    pool = POOL.copy()
    pool[::5] = jaxpi.screen(model, POOL, GOALS, top=1).rows
    pool[1::5] = jaxpi.screen(model, POOL, GOALS, top=300).rows[-1]
    raced, exact = (find_leaders(ranker(), pool, 400, False, True, e)[0] for e in (False, True))
    np.testing.assert_array_equal(raced.position, exact.position)


def test_a_late_heat_with_nothing_new_still_gives_its_repeats(model, order, monkeypatch):
    monkeypatch.setattr(racing, "_MOST_ROWS_IN_A_HEAT", 16_384)
    pool = POOL[order]
    pool[[20_000, 35_000]] = pool[0]
    found = jaxpi.screen(model, pool, GOALS, exact=False)
    assert found.index[:3].tolist() == [0, 20_000, 35_000]


@pytest.mark.parametrize("first", [0, 20_000])
def test_repeats_of_the_best_are_all_found(model, monkeypatch, first):
    monkeypatch.setattr(racing, "_MOST_ROWS_IN_A_HEAT", 16_384)
    pool = POOL.copy()
    pool[first::500] = np.resize(
        jaxpi.screen(model, POOL, GOALS, top=2).rows, pool[first::500].shape
    )
    expected = jaxpi.screen(model, pool, GOALS, top=30)
    assert len(np.unique(expected.score)) <= 3
    assert_same(jaxpi.screen(model, pool, GOALS, top=30, exact=False), expected)


@pytest.mark.parametrize("count", [400, 4000])
def test_a_table_of_few_distinct_rows_is_scanned_without_a_draft(model, monkeypatch, count):
    monkeypatch.delattr(GoalRanker, "rough")
    pool = np.tile(POOL[:count], (len(POOL) // count, 1))
    for table in (pool, pd.DataFrame(pool)):
        found = jaxpi.screen(model, table, GOALS, top=120, exact=False)
        assert_same(found, jaxpi.screen(model, table, GOALS, top=120))


def test_a_frame_keeps_its_labels_and_its_first_bad_cell_is_named(model):
    frame = pd.DataFrame(POOL, np.arange(len(POOL))[::-1])
    found = jaxpi.screen(model, frame, GOALS, exact=False)
    pd.testing.assert_frame_equal(found.rows, frame.iloc[found.index])
    frame[1] = frame[1].astype(object).where(frame.index > 39_990, "low")
    with pytest.raises(ValueError, match="row 39990 has 'low'"):
        jaxpi.screen(model, frame, GOALS, exact=False)


def test_repeats_that_are_certain_to_succeed_are_found(model, despite_repeats):
    pool, sure = np.repeat(POOL[:5000], 4, axis=0), {0: (-1e3, None)}
    assert (model.predict_probability(pool, sure, log=True) == 0).all()
    assert_same(jaxpi.screen(model, pool, sure, exact=False), jaxpi.screen(model, pool, sure))


@pytest.mark.parametrize(
    "score",
    [
        functools.partial(acquisition.log_expected_improvement, best=3.5, output=0),
        lambda p: p.mean[:, 0] + p.mean[:, 2],
        acquisition.Thompson(jax.random.key(0), 1),
    ],
)
def test_acquisitions_race(model, score):
    found = jaxpi.screen(model, POOL, acquisition=score, exact=False)
    assert_same(found, jaxpi.screen(model, POOL, acquisition=score))


def test_a_bad_row_is_named_by_its_own_number(model):
    pool = POOL.copy()
    pool[30_001, 2] = np.inf
    for source in (pool, jnp.asarray(pool)):
        with pytest.raises(ValueError, match="Column 2 is infinite in row 30001"):
            jaxpi.screen(model, source, GOALS, exact=False)


def test_thinned_processes_are_near_the_whole(blend):
    whole = predictor_of(blend).surrogate.ensemble
    draft, x = whole.draft(np.arange(3)), POOL[:200].astype(np.float32)
    assert draft.processes.n_centres < whole.processes.n_centres / 2
    rough, exact = (e.processes.belief(x, Strategy(False).missing) for e in (draft, whole))
    assert np.abs(rough.mean - exact.mean).mean() < 0.05
    assert np.abs(np.log(rough.variance / exact.variance)).mean() < 0.5


def test_a_draft_is_made_without_waking_the_threads_of_blas(blend, monkeypatch):
    def draft(self, outputs):
        threads.extend(lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas")
        return self

    threads = []
    monkeypatch.setattr(type(blend.surrogate_.ensemble), "draft", draft)
    predictor_of(blend).draft()
    assert set(threads) <= {1}


def test_a_draft_of_many_outputs_keeps_to_the_tile_budget(model):
    draft = predictor_of(model).draft().surrogate.ensemble
    wide = dataclasses.replace(draft.members, value=np.zeros((8, 512, 40), np.float32))
    cpu = Strategy(accelerator=False)
    assert draft.tile_rows(cpu) == 4 * draft.members.tile_rows(cpu)
    assert dataclasses.replace(draft, members=wide).tile_rows(cpu) == wide.tile_rows(cpu)
