import jax
import numpy as np
import pytest

import jaxpi
from jaxpi.search import simulation
from jaxpi.search.checkpoint import FinishedTrial
from jaxpi.studies import load_table
from jaxpi.studies.datasets import TWO_PHASE_GOALS
from tests.support import regression

X, y = regression(120)
GOALS = {0: (np.sort(y[:, 0])[-3], None), 1: (None, 20)}
WINNERS = set(np.argsort(y[:, 0])[-3:])


def simulate(estimator=None, **options):
    return jaxpi.simulate(X, y, GOALS, estimator, **{"trials": 4, "random_state": 0} | options)


def test_a_trial_ends_at_the_round_that_picks_a_winner():
    result = simulate(trials=6)
    for rounds, picks in zip(result.rounds, result.picks, strict=True):
        assert rounds == len(picks) == len(set(picks))
        assert picks[-1] in WINNERS and not WINNERS & set(picks[:-1])
    assert result.summary()["mean"] < 10


def test_random_search_takes_as_long_as_theory_says():
    assert simulate("random", trials=600).summary()["mean"] == pytest.approx((104 + 1) / 4, abs=2.5)


def test_finding_all_in_batches():
    result = simulate(find_all=True, batch_size=3, trials=2)
    for rounds, picks in zip(result.rounds, result.picks, strict=True):
        assert set(picks) >= WINNERS and len(set(picks)) == 3 * rounds


@pytest.mark.slow
def test_processes_do_not_change_the_result():
    np.testing.assert_array_equal(
        np.concatenate(simulate(n_jobs=2).picks), np.concatenate(simulate(n_jobs=1).picks)
    )


def test_an_interrupted_run_resumes(tmp_path):
    path = tmp_path / "trials.jsonl"
    first = simulate(trials=2, checkpoint=path)
    with path.open("a") as file:
        file.write('{"trial": 2, "rou')
    resumed = simulate(checkpoint=path)
    np.testing.assert_array_equal(resumed.seconds[:2], first.seconds)
    np.testing.assert_array_equal(resumed.rounds, simulate().rounds)
    assert len(path.read_text().splitlines()) == 5
    with pytest.raises(ValueError, match="another simulation"):
        simulate(checkpoint=path, n_initial=8)
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a checkpoint"):
        simulate(checkpoint=path)
    assert path.read_text() == "my notes"


def test_impossible_problems_are_named():
    with pytest.raises(ValueError, match="No row"):
        jaxpi.simulate(X, y, {0: (99, None)})
    with pytest.raises(ValueError, match="n_initial"):
        simulate(n_initial=119)


@pytest.mark.slow
def test_the_papers_table_1_for_the_bootstrap(data_dir):
    result = jaxpi.simulate(
        *load_table("two-phase"), TWO_PHASE_GOALS, trials=24, random_state=1, n_jobs=1
    ).summary()
    assert abs(result["mean"] - 7.5) < 3 * np.hypot(result["se"], 1.0)


@pytest.mark.slow
def test_workers_keep_off_accelerators(monkeypatch):
    def platforms(problem, seed, trial, threads):
        return FinishedTrial(trial, 1, [jax.config.jax_platforms], 0.0)

    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setattr(simulation, "_run_trial", platforms)
    assert set(np.concatenate(simulate(n_jobs=2).picks)) == {"cpu"}
