"""A campaign's books: each result is kept with its own experiment, or else there is an error."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpi
from jaxpi import Campaign, Categorical, Integer, Real
from jaxpi.exceptions import CampaignWarning

pytestmark = [
    pytest.mark.filterwarnings("error::jaxpi.exceptions.CampaignWarning"),
    pytest.mark.usefixtures("quick_default"),
]

SPACE = {"x": Real(0, 1), "heat": Real(300, 900), "kind": Categorical(["a", "b"])}
POOL = Campaign(SPACE, maximize="y", random_state=1).ask(40).reset_index(drop=True)


@pytest.fixture(params=["space", "pool"])
def campaign(request):
    return Campaign(SPACE if request.param == "space" else POOL, maximize="y", random_state=0)


def outcome(rows):
    return (10 * rows["x"]).rename("y")


def assert_true_to_the_rows(campaign, rows):
    history = campaign.history
    np.testing.assert_allclose(history["y"], outcome(history))
    assert len(history) == rows and campaign.pending.empty


TELLS = {
    "mapping": lambda b, s: (b, {"y": s.sort_values()}),
    "reversed": lambda b, s: (b, s[::-1]),
    "unnamed": lambda b, s: (b, s[::-1].rename(None)),
    "sorted rows": lambda b, s: (b.sort_values("x"), pd.DataFrame({"y": s})),
    "rows reset": lambda b, s: (b.reset_index(drop=True), s.sort_values()),
    "polars rows": lambda b, s: (pl.from_pandas(b), s.sort_values()),
    "polars": lambda b, s: (pl.from_pandas(b.assign(y=s).iloc[::-1, ::-1]), None),
    "arrow": lambda b, s: (pa.table(b.to_dict("list")), pa.table({"y": s.tolist()})),
    "inputs repeated": lambda b, s: (b, pl.from_pandas(b.assign(y=s).sort_values("y"))),
    "dict of dicts": lambda b, s: (b, s[::-1].to_frame().to_dict()),
    "array": lambda b, s: (b.sort_values("x"), s.sort_values().to_numpy()),
}


@pytest.mark.parametrize("form", TELLS)
def test_labelled_results_go_to_their_rows(campaign, form):
    for _ in range(2):
        batch = campaign.ask(4)
        campaign.tell(*TELLS[form](batch, outcome(batch)))
    assert_true_to_the_rows(campaign, 8)


@given(st.permutations(range(5)), st.permutations(range(5)), st.booleans(), st.booleans())
def test_no_order_gives_a_wrong_record(rows, results, reset_rows, both_in_a_frame):
    campaign = Campaign(SPACE, maximize="y", random_state=0)
    batch = campaign.ask(5)
    X, y = batch.iloc[rows], outcome(batch).iloc[results]
    try:
        campaign.tell(
            X.reset_index(drop=True) if reset_rows else X, y.to_frame() if both_in_a_frame else y
        )
    except ValueError as error:
        assert "two ways" in str(error) and campaign.history.empty
    else:
        assert_true_to_the_rows(campaign, 5)


def test_labels_that_may_be_positions_are_an_error_whose_advice_works():
    campaign = Campaign(SPACE, maximize="y", random_state=0)
    batch = campaign.ask(4)[::-1]
    fresh = pd.DataFrame({"y": outcome(batch).tolist()})
    with pytest.raises(ValueError, match="two ways"):
        campaign.tell(batch, fresh)
    campaign.tell(batch, fresh.to_numpy())
    assert_true_to_the_rows(campaign, 4)


def test_another_batchs_results_are_refused(campaign):
    first, second = campaign.ask(3), campaign.ask(3)
    with pytest.raises(ValueError, match="results are labelled"):
        campaign.tell(first, outcome(second))


@pytest.mark.filterwarnings("ignore:Not training on")
def test_results_are_matched_by_id():
    campaign = Campaign(POOL.assign(id=[f"s{n}" for n in range(40)]), maximize="y")
    for by_index in (True, False):
        batch = campaign.ask(4)
        results = pd.DataFrame({"id": batch["id"], "y": outcome(batch)}).sort_values("y")
        campaign.tell(batch, results.set_index("id") if by_index else pl.from_pandas(results))
    assert_true_to_the_rows(campaign, 8)


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table])
def test_outputs_of_other_libraries_are_matched_by_name(table):
    campaign = Campaign(SPACE, maximize=["y", "z"])
    batch = campaign.ask(2)
    campaign.tell(batch[:1], table({"z": [2.0], "y": [1.0]}))
    campaign.cancel(table(batch.iloc[1:, ::-1].to_dict("list")))
    assert campaign.history[["y", "z"]].to_numpy().tolist() == [[1, 2]] and campaign.pending.empty


@pytest.mark.parametrize("keep_index", [True, False])
def test_a_rounded_proposal_is_settled_for_good(campaign, keep_index, tmp_path):
    batch = campaign.ask(4)
    run = batch.round({"x": 2, "heat": -1})[::-1]
    run = run if keep_index else run.reset_index(drop=True)
    campaign.tell(run, outcome(run))
    assert_true_to_the_rows(campaign, 4)
    jaxpi.save(campaign, tmp_path / "saved")
    assert not jaxpi.load(tmp_path / "saved").ask(40)["x"].isin(batch["x"]).any()


def test_other_experiments_leave_the_proposals_pending(campaign):
    batch = campaign.ask(4)
    other = batch.assign(x=(batch["x"] + 0.5) % 1)
    campaign.tell(other.reset_index(drop=True), outcome(other).to_numpy())
    with pytest.warns(CampaignWarning, match="Still pending"):
        campaign.tell(other, outcome(other) + 0.1)
    assert len(campaign.pending) == 4


def test_a_cancel_that_matches_nothing_says_so(campaign):
    batch = campaign.ask(2)
    campaign.cancel(batch[:1].round(2))
    with pytest.warns(CampaignWarning, match=f"Nothing is cancelled for row {batch.index[0]}:"):
        campaign.cancel(batch)
    assert campaign.pending.empty


def test_replicates_count_by_their_mean(campaign):
    campaign.tell(POOL.iloc[[0, 0, 0, 1, 1, 1]], [10, 1, 1, 9, 9, 9])
    assert campaign.best[["x", "y"]].to_numpy().tolist() == [[POOL["x"][1], 9]]
    assert len(campaign.history) == 6


def test_a_mistyped_result_is_replaced_or_withdrawn(campaign):
    batch = campaign.ask(3)
    campaign.tell(batch, outcome(batch) * [1, 100, 1])
    campaign.tell(batch[1:2], outcome(batch[1:2]), replace=True)
    assert_true_to_the_rows(campaign, 3)
    campaign.tell(batch[:1], 990)
    with pytest.raises(ValueError, match="told 2 times"):
        campaign.withdraw(batch[:1])
    campaign.withdraw(campaign.history.query("y > 100"))
    assert_true_to_the_rows(campaign, 3)
    campaign.withdraw(batch[:1])
    for misuse in (campaign.withdraw, lambda rows: campaign.tell(rows, [1, 2, 3], replace=True)):
        with pytest.raises(ValueError, match="has not been told"):
            misuse(batch)
    assert_true_to_the_rows(campaign, 2)


@pytest.mark.parametrize("slip", [520.0, -999.0, -640.0])
def test_a_result_far_from_all_others_is_kept_with_one_warning(campaign, slip):
    batch = campaign.ask(12)
    campaign.tell(batch[:10], np.linspace(3, 7.5, 10))
    named = f"row {batch.index[10]}, 'y' is {slip:g}, where its other values are from 3 to 7.5"
    with pytest.warns(CampaignWarning, match=named):
        campaign.tell(batch[10:11], slip)
    campaign.tell(batch[11:], 5.0)
    assert slip in campaign.history["y"].to_numpy()
    campaign.tell(batch[10:11], 5.2, replace=True)
    with pytest.warns(CampaignWarning, match=named):
        campaign.tell(batch[10:11], slip, replace=True)


def test_an_input_far_from_the_pool_and_all_others_is_kept_with_one_warning():
    campaign = Campaign(POOL, maximize="y", random_state=0)
    rows = POOL[:12].set_axis([f"run {n}" for n in range(12)])
    campaign.tell(rows[:10], outcome(rows[:10]))
    with pytest.warns(CampaignWarning, match="row run 10, the input 'x' is -999, where its other"):
        campaign.tell(rows[10:11].assign(x=-999), 5.0)
    campaign.tell(rows[11:], outcome(rows[11:]))
    assert -999 in campaign.history["x"].to_numpy()


def test_the_pool_says_how_much_of_a_rare_ingredient_is_plausible():
    pool = POOL.assign(dopant=np.r_[[0] * 12, [0.001] * 6, [0.25] * (len(POOL) - 18)])
    campaign = Campaign(pool, maximize="y", random_state=0)
    campaign.tell(pool[:19], outcome(pool[:19]))
    with pytest.warns(CampaignWarning, match="row typed, the input 'dopant' is 25, where its"):
        campaign.tell(pool[19:20].assign(dopant=25).set_axis(["typed"]), 5.0)


@pytest.mark.filterwarnings("error::jaxpi.exceptions.TableWarning")
def test_a_far_row_of_the_pool_or_earlier_work_elsewhere_is_no_stray(blend):
    pool = POOL.assign(x=[500, *POOL["x"][1:]])
    campaign = Campaign(pool, maximize="y", estimator=blend, random_state=0)
    earlier = POOL[12:20].assign(heat=POOL["heat"] + 1e5).set_axis(list("abcdefgh"))
    campaign.tell(pool[:12], np.sin(pool["x"][:12]))
    with pytest.warns(CampaignWarning, match="in one unit"):
        campaign.tell(earlier, np.sin(earlier["x"]))
    assert len(campaign.ask()) == 1 and campaign.model is not None


@pytest.mark.parametrize(
    "results",
    [
        [*np.linspace(3, 7.5, 10), 20],
        [*np.logspace(-6, 2, 10), 5000],
        [0] * 9 + [0.1, 60],
        [0] * 10 + [60],
        [1, 2, 3, 900],
    ],
    ids=["a breakthrough", "decades", "mostly nothing", "a first success", "few rows"],
)
def test_a_leap_that_the_other_results_allow_gets_no_warning(results):
    campaign = Campaign(POOL, maximize="y")
    campaign.tell(POOL[: len(results)], results)
    assert campaign.best["y"].item() == results[-1]


def test_rows_outside_the_space_are_kept_with_a_warning():
    campaign = Campaign(SPACE, maximize="y")
    with pytest.warns(CampaignWarning, match="'heat' has a value outside the space, such as 5000"):
        campaign.tell({"x": 0.5, "heat": 5000, "kind": "a"}, 1)
    with pytest.warns(CampaignWarning, match="such as 'c'"):
        campaign.tell({"x": 0.5, "heat": 500, "kind": ["c", "d", "e"]}, [2, 3, 4])
    assert campaign.best["kind"].item() == "e" and campaign.model is not None


@pytest.mark.parametrize("candidates", [SPACE, POOL], ids=["space", "pool"])
def test_a_goal_on_an_input_is_a_limit(candidates, tmp_path):
    campaign = Campaign(candidates, {"x": (None, 0.6)}, maximize="y", random_state=0)
    campaign.tell(POOL.nlargest(1, "x"), 99)
    for _ in range(3):
        batch = campaign.ask(4)
        campaign.tell(batch, outcome(batch))
        jaxpi.save(campaign, tmp_path / "saved")
        campaign = jaxpi.load(tmp_path / "saved")
    assert campaign.history["x"][1:].max() <= 0.6 and 5 < campaign.best["y"].item() <= 6
    assert campaign.model.output_names_ == ("y",)


def test_limits_on_each_kind_of_dimension():
    space = {"n": Integer(1, 9), "size": Categorical([1, 5, 20])}
    asked = Campaign(space, {"n": (2.5, 4), "size": (2, None)}, maximize="y").ask(20)
    assert sorted(map(tuple, asked.to_numpy())) == [(3, 5), (3, 20), (4, 5), (4, 20)]
    with pytest.raises(ValueError, match="leaves nothing"):
        Campaign(space, {"n": (10, None)}, maximize="y")
    with pytest.raises(ValueError, match="Name an output too"):
        Campaign(space, {"n": (2, None)})


def test_an_input_can_be_an_objective():
    campaign = Campaign(SPACE, maximize="y", minimize="heat", random_state=0)
    batch = campaign.ask(8)
    campaign.tell(batch, {"y": outcome(batch)})
    assert list(campaign.history) == [*SPACE, "y"] and campaign.model is not None
    assert campaign.best["heat"].min() == batch["heat"].min()


def test_a_campaign_keeps_the_settings_that_it_was_given():
    bounds = {"y": (0, 100)}
    campaign = Campaign(SPACE, maximize="y", estimator=jaxpi.ForestRegressor(bounds=bounds))
    bounds["y"] = (0, 1)
    campaign.tell(campaign.ask(), [50])
    assert campaign.history["y"].tolist() == [50]


def test_an_output_that_is_never_told_is_named():
    campaign = Campaign(SPACE, {"cost": (None, 4)}, maximize="y")
    batch = campaign.ask(8)
    campaign.tell(batch, {"y": outcome(batch)})
    with pytest.warns(CampaignWarning, match="still random.*'cost' has 0"):
        campaign.ask()


@pytest.mark.parametrize("name", ["goals", "n_initial", "maximise", "history"])
def test_an_assignment_that_would_do_nothing_raises(campaign, name):
    with pytest.raises(AttributeError, match=name):
        setattr(campaign, name, 1)


def test_a_sheet_that_is_told_again_is_named_and_the_advice_mends_it(campaign):
    batch = campaign.ask(6)
    campaign.tell(batch[:2], outcome(batch[:2]))
    with pytest.warns(CampaignWarning, match="rows {}, {} are exactly".format(*batch.index)):
        campaign.tell(batch, outcome(batch))
    campaign.withdraw(batch[:2])
    assert_true_to_the_rows(campaign, 6)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([0, 1, 1, 0], [0, 1, 1, 0]),
        ([0, 0, 2.5, 7.5], [0, 0, 2.5, 7.6]),
        ([np.nan, np.nan, 0, 0], [np.nan, np.nan, 0, 0]),
        ([3, 0, 0, 0], [3, 0, 0, 0]),
    ],
)
def test_replicates_may_agree_without_a_warning(campaign, first, second):
    batch = campaign.ask(4)
    campaign.tell(batch, first)
    campaign.tell(batch, second)
    assert len(campaign.history) == 8


DAY = np.datetime64("2024-02-01")


@pytest.mark.parametrize(
    "end",
    [
        DAY,
        DAY.astype("M8[ns]"),
        DAY.item(),
        pd.Timestamp(DAY),
        pd.Timestamp("2024-02-01 09:00", tz="Asia/Tokyo"),
        np.timedelta64(31, "D"),
        pd.Timedelta(days=31),
    ],
    ids=repr,
)
def test_a_goal_may_be_a_time_or_a_duration(end, tmp_path):
    age = pd.to_timedelta(np.arange(40), "D")
    is_duration = isinstance(end, np.timedelta64 | pd.Timedelta)
    pool = POOL.assign(made=age if is_duration else pd.Timestamp("2024-01-01") + age)
    jaxpi.save(Campaign(pool, {"made": (end, None)}, maximize="y"), tmp_path / "c.jaxpi")
    assert sorted(jaxpi.load(tmp_path / "c.jaxpi").ask(9).index) == list(range(31, 40))


AGES = pd.to_timedelta(np.arange(40) * 7, "h")


@pytest.mark.parametrize(
    "made",
    [AGES, AGES + pd.Timestamp(DAY), AGES + pd.Timestamp(DAY, tz="Asia/Tokyo")],
    ids=["duration", "time", "zoned"],
)
@pytest.mark.parametrize("written", [str, lambda time: time.value / 1e9], ids=["text", "seconds"])
def test_times_may_come_back_as_a_file_holds_them(made, written):
    campaign = Campaign(POOL.assign(made=made), {"made": (made[1], None)}, maximize="y")
    batch = campaign.ask(6)
    read = batch.assign(made=batch["made"].map(written)).set_axis([0] * 6)
    campaign.tell(batch[:2], outcome(batch[:2]))
    campaign.tell(read[2:5], outcome(read[2:5]).to_numpy())
    campaign.cancel(read[5:])
    assert_true_to_the_rows(campaign, 5)
    assert campaign.history["made"].tolist() == batch["made"][:5].tolist()
    assert len(campaign.best) == len(campaign.ask()) == 1


def test_a_category_that_pandas_reads_as_a_blank_is_pointed_out(tmp_path):
    pool = POOL.assign(kind=["None", "LiCl"] * 20)
    pool.to_csv(tmp_path / "run.csv", index=False)
    read = pd.read_csv(tmp_path / "run.csv")
    with pytest.warns(CampaignWarning, match="In rows 0, 2, 'kind' is blank.*keep_default_na"):
        Campaign(pool, maximize="y").tell(read[:4], outcome(read[:4]))
    Campaign(read, maximize="y").tell(read[:4], outcome(read[:4]))
    model = jaxpi.ForestRegressor().fit(pool, outcome(pool))
    with pytest.warns(jaxpi.exceptions.UnseenCategoryWarning, match="keep_default_na"):
        model.predict(read)


def test_a_goal_of_one_exact_value_is_warned_of_before_anything_is_run():
    campaign = Campaign(POOL, {"y": (5, 5)}, random_state=0)
    campaign.tell(POOL[:12], outcome(POOL[:12]))
    with pytest.warns(jaxpi.exceptions.JaxpiWarning, match="'y' is one exact value"):
        campaign.ask()


@pytest.mark.parametrize("maximize", [True, False, {"y": 1, "cost": -1}])
def test_objectives_must_be_names(maximize):
    with pytest.raises(TypeError, match="take the name of an output"):
        Campaign(POOL, {"y": (1, None)}, maximize=maximize)


def test_a_campaign_keeps_its_own_goals():
    goals = {"y": [100, None]}
    campaign = Campaign(POOL, goals)
    goals["y"][0] = 0
    campaign.tell(POOL[:3], outcome(POOL[:3]))
    assert campaign.best.empty
