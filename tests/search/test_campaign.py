import copy

import numpy as np
import pandas as pd
import pytest

from jaxpi import Campaign, Categorical, ForestRegressor, Integer, Real
from tests.support import lab_table

POOL, TRUTH = lab_table(150)
GOALS = {"ZT": (1.8, None), "kappa": (None, 2.0)}
SPACE = {
    "x": Real(0, 1),
    "rate": Real(1e-4, 1, log=True),
    "n": Integer(1, 9),
    "kind": Categorical(["a", "b", 3]),
}


def run(campaign, rounds, size=1, truth=TRUTH):
    for _ in range(rounds):
        batch = campaign.ask(size)
        campaign.tell(batch, truth.loc[batch.index])
    return campaign


def test_from_no_data_to_the_goals_reproducibly():
    first, second = (run(Campaign(POOL, GOALS, random_state=0), 14) for _ in range(2))
    pd.testing.assert_frame_equal(first.history, second.history)
    assert first.history.index.is_unique and first.pending.empty
    assert len(first.best) >= 2 and (first.best["ZT"] >= 1.8).all()
    assert first.model.predict(POOL).shape == (150, 2)


@pytest.mark.usefixtures("quick_default")
def test_measured_and_pending_rows_are_never_proposed():
    campaign = Campaign(pd.concat([POOL[:20], POOL[:5]], ignore_index=True), GOALS, random_state=0)
    campaign.tell(POOL[:10].reset_index(drop=True).iloc[::-1, ::-1], TRUTH[:10][::-1])
    batches = [campaign.ask(4) for _ in range(3)]
    assert sorted(pd.concat(batches).index) == list(range(10, 20))
    with pytest.raises(ValueError, match="already measured or pending"):
        campaign.ask()
    campaign.cancel(batches[0].iloc[0])
    assert campaign.ask(5).index.tolist() == [batches[0].index[0]]


def test_identifiers_tell_equal_inputs_apart():
    twins = pd.concat([POOL[:6]] * 2, ignore_index=True).assign(id=[f"s{i}" for i in range(12)])
    with pytest.warns(UserWarning, match="Not training on"):
        campaign = Campaign(twins, GOALS)
    campaign.tell(twins[:1], TRUTH[:1])
    campaign.tell(POOL[1:2], TRUTH[1:2])
    assert set(twins["id"]) - set(campaign.ask(12)["id"]) == {"s0", "s1", "s7"}


@pytest.mark.usefixtures("quick_default")
def test_failed_and_partly_measured_experiments():
    holes = TRUTH.mask(np.random.default_rng(0).random(TRUTH.shape) < 0.3)
    campaign = run(Campaign(POOL, GOALS, random_state=1), 8, 3, holes)
    history = campaign.history
    assert history.index.is_unique and history[["ZT", "kappa"]].isna().all(axis=1).any()
    partial = history.index[history["ZT"].isna() & history["kappa"].notna()][:1]
    campaign.tell(POOL.loc[partial], {"ZT": 1.25})
    assert len(campaign.history) == 24 and campaign.history.loc[partial[0], "ZT"] == 1.25
    assert campaign.model is not None


def test_a_batch_from_near_duplicates_holds_no_copies():
    pool = (
        POOL.loc[POOL.index.repeat(20)].assign(family=POOL.index.repeat(20)).reset_index(drop=True)
    )
    pool["load"] += np.random.default_rng(0).normal(0, 1e-5, len(pool))
    campaign = Campaign(pool.drop(columns="family"), GOALS, random_state=0)
    campaign.tell(*lab_table(30, seed=1))
    proposed = pd.concat([campaign.ask(4), campaign.ask(2)])
    assert pool.loc[proposed.index, "family"].nunique() == 6


@pytest.mark.slow
def test_a_mixed_space():
    def cost(x):
        return (
            (x["x"] - 0.7) ** 2
            + (np.log10(x["rate"]) + 2) ** 2 / 9
            + (x["n"] - 3) ** 2 / 40
            + (x["kind"] != "b")
        )

    campaign = Campaign(SPACE, minimize="cost", random_state=0)
    for _ in range(10):
        batch = campaign.ask(4)
        campaign.tell(batch, cost(batch))
    history = campaign.history
    assert history["rate"].between(1e-4, 1).all() and history["n"].isin(range(1, 10)).all()
    assert history.index.is_unique and not history.duplicated().any()
    assert history["cost"][-16:].median() < history["cost"][:8].median() / 4
    assert campaign.best["cost"].item() == history["cost"].min()


def test_a_small_discrete_space_runs_out():
    campaign = Campaign({"n": Integer(1, 3), "kind": Categorical(["a", "b"])}, maximize="y")
    asked = campaign.ask(10)
    assert len(asked.drop_duplicates()) == 6
    campaign.cancel(asked[:1])
    assert campaign.ask().index.tolist() == [6]
    with pytest.raises(ValueError, match="already"):
        campaign.ask()


@pytest.mark.slow
def test_constrained_and_several_objectives():
    feasible = TRUTH[TRUTH["kappa"] < 2]
    one = run(Campaign(POOL, {"kappa": (None, 2)}, maximize="ZT", random_state=0), 10, 2)
    assert one.best["ZT"].item() >= feasible["ZT"].nlargest(3).min()
    both = run(Campaign(POOL, maximize="ZT", minimize="kappa", random_state=0), 10, 2)
    front = both.best.sort_values("ZT")
    assert (
        front["kappa"].is_monotonic_increasing
        and front["ZT"].max() > 1.8
        and front["kappa"].min() < 0.8
    )


def test_arrays_and_positions():
    x, y = POOL[["heat", "load"]].to_numpy(), TRUTH.to_numpy()
    campaign = Campaign(x, {1: (None, 1.2)}, estimator=ForestRegressor(), random_state=0)
    campaign.tell(x[:10], y[:10])
    row = campaign.ask().index[0]
    campaign.tell(x[row], y[row])
    assert x[row, 1] < 0.3 and campaign.pending.empty
    np.testing.assert_allclose(campaign.model.predict(x[:10]), y[:10], atol=0.8)


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ((POOL[:2], TRUTH[:3]), "2 rows but y has 3"),
        ((POOL[:1], {"ZT": np.inf}), "infinite"),
        ((POOL[:1], {"ZT": 1, "kapa": 2}), "Did you mean 'kappa'"),
        ((POOL[:1].drop(columns="heat"), TRUTH[:1]), "'heat'"),
        ((POOL[:1],), "none of the outputs"),
    ],
)
def test_a_bad_tell_records_nothing(told, message):
    campaign = Campaign(POOL, GOALS)
    with pytest.raises(ValueError, match=message):
        campaign.tell(*told)
    assert campaign.history.empty


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: Campaign(POOL),
        lambda: Campaign(POOL[:0], GOALS),
        lambda: Campaign({"x": (0, 1)}, GOALS),
        lambda: Campaign(POOL, maximize="ZT", minimize="ZT"),
        lambda: Real(0, 1, log=True),
        lambda: Integer(0.5, 3),
        lambda: Categorical("abc"),
    ],
)
def test_bad_set_ups_are_refused(misuse):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        misuse()


@pytest.mark.usefixtures("quick_default")
def test_refitting_its_model_leaves_a_campaign_as_it_was():
    campaign = Campaign(POOL, GOALS, random_state=0)
    campaign.tell(POOL[:20], TRUTH[:20])
    taken, before = campaign.model, campaign.model.predict(POOL)
    twin = copy.deepcopy(campaign)
    assert campaign.model is taken and twin.model is not taken
    taken.fit(POOL[20:40], -TRUTH[20:40])
    np.testing.assert_array_equal(campaign.model.predict(POOL), before)
    pd.testing.assert_frame_equal(campaign.ask(), twin.ask())
    assert (taken.predict(POOL) != before).all()
