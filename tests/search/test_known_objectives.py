"""Objectives that every candidate has beforehand, such as a price."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpi
from jaxpi import Campaign, ForestRegressor, acquisition
from jaxpi.exceptions import CampaignWarning
from jaxpi.search import selection
from jaxpi.search.campaign import campaign_state
from jaxpi.search.selection import assess

pytestmark = [
    pytest.mark.filterwarnings("error::jaxpi.exceptions.CampaignWarning"),
    pytest.mark.usefixtures("quick_default"),
]

PRICED = pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["x", "price"])


def test_an_objective_that_a_pool_has_is_an_input_too():
    campaign = Campaign(PRICED, {"y": (0.2, None)}, minimize="price", random_state=0)
    dear = PRICED[PRICED["price"] > 0.2][:24]
    results = pd.DataFrame({"y": dear["x"], "price": dear["price"]})
    campaign.tell(dear[:8], results[["y"]][:8])
    campaign.tell(dear[["x"]][8:16], results[8:16][::-1])
    campaign.tell(dear[["x"]][16:].to_numpy(), results[16:].to_numpy())
    np.testing.assert_array_equal(campaign.history, dear.assign(y=dear["x"]))
    assert pickle.loads(pickle.dumps(campaign)).ask()["price"].item() < 0.3
    with pytest.raises(ValueError, match="missing the input columns .'price'"):
        campaign.tell(PRICED[["x"]][:1], {"y": [1]})


@pytest.mark.parametrize("candidates", [PRICED, dict.fromkeys(PRICED, jaxpi.Real(0, 1))])
def test_a_goal_on_such_an_objective_is_a_limit(candidates):
    goals = {"price": (0.5, 0.6)}
    campaign = Campaign(candidates, goals, maximize="y", minimize="price", random_state=0)
    first = campaign.ask(6)
    campaign.tell(first, {"y": first["x"]})
    loaded = pickle.loads(pickle.dumps(campaign))
    assert pd.concat([first, loaded.ask(4)])["price"].between(0.5, 0.6).all()
    pd.testing.assert_frame_equal(loaded.best, campaign.best)
    assert loaded.best["price"].min() == first["price"].min()


@pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")
def test_otherwise_it_is_only_a_result():
    def proposed(pool, **more):
        return list(Campaign(pool, maximize="y", minimize="price", **more).ask())

    assert proposed(PRICED, outputs=["y", "price"]) == proposed(PRICED.assign(y=1.5)) == ["x"]
    assert proposed(PRICED.assign(price=PRICED["price"][10:])) == ["x", "price"]
    for price in (PRICED["price"][60:], 0):
        with pytest.warns(CampaignWarning, match="'price' for only some rows, or with one value"):
            assert proposed(PRICED.assign(price=price)) == ["x"]


def told(pool, rows, y, goals=None, **more):
    campaign = Campaign(pool, goals, minimize="price", random_state=0, **more)
    campaign.tell(rows, {"y": y})
    return campaign


def assessed(campaign, rows):
    state = campaign_state(campaign)
    predictor = state.fit(without=state.standings().known).search_predictor(state.settings)
    return assess(predictor, rows, state.aim, state.standings())


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 60), (0, 1e-30), (-3e25, 1e25)])
def test_the_score_is_the_saving_times_the_chance_of_meeting_the_goals(origin, unit):
    pool, goals = PRICED.assign(price=origin + unit * PRICED["price"]), {"y": (0.5, None)}
    pool.insert(0, "kind", pd.Categorical(["a", "b"] * 100))
    dear = pool[PRICED["price"] > 0.5][:12]
    campaign = told(pool, dear, dear["x"], goals)
    best = campaign.best["price"].item()
    found = assessed(campaign, pool.assign(price=pool["price"].clip(upper=best)))
    expected = (best - found.rows["price"]) * acquisition.probability(found.prediction, goals)
    np.testing.assert_allclose(np.exp(found.score), expected, 1e-2, 1e-6 * unit)


def test_a_blank_comes_after_every_saving():
    dear = PRICED[PRICED["price"] > 0.5][:12]
    campaign = told(PRICED, dear, dear["x"], {"y": (0.5, None)})
    rows = PRICED.assign(price=campaign.best["price"].item() - 0.01)
    rows.loc[::2, "price"] = np.nan
    found = assessed(campaign, rows)
    assert found.rows["price"].isna().tolist() == [False] * 100 + [True] * 100


def test_the_volume_gained_is_that_of_the_outcomes_at_the_candidates_own_price():
    some, warping = PRICED[:10], ForestRegressor(transform="log", calibration="student")
    campaign = told(PRICED, some, np.exp(some["x"]), maximize="y", estimator=warping)
    found = assessed(campaign, PRICED[10:])
    y, price = np.exp(some["x"].to_numpy()), some["price"].to_numpy()
    # Random draws of so heavy a tail would be the noisier of the two.
    p, t = found.prediction[:3], np.sinh(np.linspace(-12, 12, 4001))
    weights = stats.t.pdf(t, p.df) * np.hypot(1, t)
    latent = p.latent.mean + p.latent.std * np.sqrt(1 - 2 / p.df) * t
    outcomes = p.warp.outputs(latent[:, :, None])[:, :, 0]
    for own, values, score in zip(found.rows["price"], outcomes, found.score, strict=False):
        steps, width = np.linspace(own, price.max() + 0.1 * np.ptp(price), 1000, retstep=True)
        reached = np.where(price <= steps[:, None], y, y.min() - 0.1 * np.ptp(y)).max(axis=1)
        gain = width * np.average(np.maximum(values[:, None] - reached, 0).sum(axis=1), 0, weights)
        assert np.exp(score) == pytest.approx(gain, rel=0.05)


def test_it_leaves_the_other_outputs_predictions_as_they_were():
    goals, some = {"y": (0.5, None)}, PRICED[:12]
    alone = Campaign(PRICED, goals, random_state=0)
    alone.tell(some, {"y": some["x"]})
    campaign = told(PRICED, some, some["x"], goals)
    found = assessed(campaign, PRICED)
    expected = alone.model.predict_distribution(found.rows)
    np.testing.assert_allclose(found.prediction.std, expected.std, 1e-5)
    assert list(campaign.model.output_names_) == ["y", "price"]


@pytest.mark.parametrize("candidates", [PRICED, dict.fromkeys(PRICED, jaxpi.Real(0, 1))])
def test_outputs_may_leave_it_out(candidates):
    campaign = Campaign(candidates, maximize="y", minimize="price", outputs=["z", "y"])
    campaign = pickle.loads(pickle.dumps(campaign))
    rows = campaign.ask(2)
    campaign.tell(rows, [[1, 2], [3, 4]])
    results = campaign_state(campaign).records.results
    assert results.to_dict("list") == {"z": [1, 3], "y": [2, 4], "price": rows["price"].tolist()}


@pytest.mark.parametrize("in_rows", [True, False])
def test_telling_it_does_not_hide_a_failure(in_rows):
    campaign, rows = Campaign(PRICED, maximize="y", minimize="price"), PRICED[:2]
    for y in ([np.nan, 1], [np.nan, 2]):
        campaign.tell(rows if in_rows else rows[["x"]], {"y": y, "price": rows["price"]})
    assert campaign_state(campaign).records.results.count(axis=1).tolist() == [0, 2, 0, 2]
    assert campaign.history["price"].tolist() == 2 * rows["price"].tolist()


@pytest.mark.parametrize(
    "candidates",
    [PRICED.assign(solvent=["DMF", "THF"] * 100), {"solvent": jaxpi.Categorical(["DMF", "THF"])}],
)
def test_a_label_is_no_objective(candidates):
    with pytest.warns(CampaignWarning, match="'solvent' is an input that holds labels"):
        campaign = Campaign(candidates, maximize="y", minimize="solvent")
    with pytest.raises(ValueError, match="Column 'solvent'"):
        campaign.tell(campaign.ask(), {"y": [1]})


def test_a_failure_can_be_withdrawn():
    campaign = told(PRICED, PRICED[:3], [np.nan, np.nan, 1], maximize="y")
    campaign.withdraw(campaign.history[:1])
    campaign.withdraw(PRICED[1:2])
    assert campaign.history.index.tolist() == [2]


def test_blanking_another_result_keeps_it():
    campaign = Campaign(PRICED, maximize="y", minimize="price")
    campaign.tell(PRICED[:1], {"y": [1], "z": [-5]})
    campaign.tell(PRICED[:1], {"z": [np.nan]}, replace=True)
    assert campaign.best["price"].tolist() == [PRICED["price"][0]]
    campaign.tell(PRICED[:1], {"y": [np.nan]}, replace=True)
    assert campaign_state(campaign).records.results.isna().all(axis=None)


def test_the_search_refits_only_after_news():
    campaign = told(PRICED, PRICED[:12], PRICED["x"][:12], maximize="y")
    with mock.patch.object(selection, "train", wraps=selection.train) as fits:
        rows = pd.concat([campaign.ask(), campaign.ask()])
        campaign.tell(rows, {"y": rows["x"]})
        campaign.ask()
    assert [len(call.args[1]) for call in fits.call_args_list] == [12, 14]


def test_a_campaign_says_when_nothing_is_cheaper():
    pool = PRICED.assign(price=PRICED["price"].round(1))
    some = pool[pool["price"] > 0][:12]
    campaign = told(pool, some, some["x"], {"y": (0.2, None)})
    cheapest = campaign.ask()
    assert cheapest["price"].item() == 0
    campaign.tell(cheapest, {"y": [1]})
    with pytest.warns(CampaignWarning, match="'price' at 0, and these proposals cannot beat"):
        assert len(campaign.ask()) == 1


def test_it_does_not_count_as_a_result_that_varies():
    campaign = told(PRICED, PRICED[:8], np.zeros(8), maximize="y")
    with pytest.warns(CampaignWarning, match="so far 'y' is 0"):
        assert np.ptp(campaign.ask(8)["price"]) > 0.5


def test_a_duration_stands_once_in_the_history():
    pool = PRICED.assign(price=pd.to_timedelta(PRICED["price"], "h"))
    campaign = told(pool, pool[:8], pool["x"][:8], maximize="y")
    assert list(campaign.history) == ["x", "price", "y"]


@pytest.mark.parametrize("price", ["known", "measured"])
def test_a_batch_spreads_along_the_front(price):
    pool = pd.DataFrame({"x": np.linspace(0, 1, 400)})
    pool = pool.assign(price=pool["x"]) if price == "known" else pool
    campaign = Campaign(pool, maximize="y", minimize="price", random_state=0)
    some = pool.iloc[[0, 10, 20, 190, 200, 210, 389, 399]]
    campaign.tell(some, {"y": some["x"], "price": some["x"]})
    assert set(campaign.ask(4)["x"] > 0.5) == {False, True}
