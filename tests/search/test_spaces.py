import copy
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import jaxpi
from jaxpi import Campaign, Categorical, Integer, Levels, Linear, Mixture, Real
from jaxpi.exceptions import CampaignWarning
from jaxpi.space.listing import listing_of
from tests.support import lab_table

pytestmark = pytest.mark.usefixtures("quick_default")

METALS = ["Fe", "Co", "Ni", "Cr"]
SPACE = {
    "alloy": Mixture(METALS, step=0.05, at_most=3, limits={"Cr": (None, 0.3)}),
    "anneal": Real(300, 900, step=25),
    "hours": Levels([1, 4, 24]),
    "gas": Categorical(["Ar", "N2"]),
    "cost": Linear({"Co": 3, "Ni": 1}, high=1.5),
    "safe": lambda rows: (rows["gas"] == "Ar") | (rows["anneal"] <= 600),
}


def hardness(rows):
    return 3 * rows["Co"] + rows["Cr"] - ((rows["anneal"] - 700) / 300) ** 2


def assert_obeys(rows):
    metals = rows[METALS].to_numpy()
    assert set(metals.ravel()) <= {n / 20 for n in range(21)} and rows["Cr"].max() <= 0.3
    assert np.allclose(metals.sum(axis=1), 1) and (metals > 0).sum(axis=1).max() <= 3
    assert set(rows["anneal"]) <= set(range(300, 901, 25)) and set(rows["hours"]) <= {1, 4, 24}
    assert (3 * rows["Co"] + rows["Ni"]).max() <= 1.5 + 1e-9 and SPACE["safe"](rows).all()


def started(seed=0, rows=16):
    campaign = Campaign(SPACE, maximize="HV", random_state=seed)
    batch = campaign.ask(rows)
    campaign.tell(batch, hardness(batch))
    return campaign


@pytest.mark.parametrize("seed", [0, 1])
def test_every_proposal_obeys_its_space(seed):
    campaign = started(seed)
    for fixed in (None, {"anneal": 500, "Co": 0.15, "gas": "N2"}, {"hours": 4}, None):
        batch = campaign.ask(4, fixed=fixed)
        assert len(batch) == 4 and all((batch[n] == v).all() for n, v in (fixed or {}).items())
        campaign.tell(batch, hardness(batch))
    history = campaign.history
    assert_obeys(history)
    assert not history.duplicated().any() and history["HV"][-8:].mean() > history["HV"][:16].mean()


@pytest.mark.parametrize("log", [False, True])
def test_steps_are_values_that_a_lab_can_set(log):
    space = {"x": Real(0.05, 0.32, log, step=0.05)}
    expected = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3]
    assert sorted(Campaign(space, maximize="y").ask(10)["x"]) == expected
    assert listing_of(space).fetch()["x"].tolist() == expected
    within = Campaign(space | {"z": Real(0, 1)}, {"x": (0.12, 0.2)}, maximize="y").ask(20)
    assert set(within["x"]) == {0.15, 0.2}


def test_fixed_inputs_of_a_pool():
    X, y = lab_table()
    campaign = Campaign(X, maximize="ZT", random_state=0)
    campaign.tell(X[:20], y[:20])
    batch = campaign.ask(3, fixed={"dopant": "Te", "annealed": True})
    assert len(batch) == 3 and (batch["dopant"] == "Te").all() and batch["annealed"].all()
    assert campaign.ask(2, fixed={"heat": X["heat"][70]}).index.tolist() == [70]


def test_the_first_proposals_are_more_even_than_random_ones():
    def discrepancy(seed):
        campaign = Campaign({n: Real(0, 1) for n in "abc"}, maximize="y", random_state=seed)
        return qmc.discrepancy(pd.concat([campaign.ask(4) for _ in range(3)]))

    random = [qmc.discrepancy(np.random.default_rng(seed).random((12, 3))) for seed in range(50)]
    assert max(map(discrepancy, range(5))) < np.quantile(random, 0.25)


UNIT = {name: Real(0, 1) for name in "abcdefghij"}


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (
            lambda: UNIT | {"ok": Linear({"a": 1}, 0.5), "sum": Linear({"b": 1}, 2)},
            "rule 'sum' leaves nothing",
        ),
        (
            lambda: UNIT | {"sum": Linear(dict.fromkeys(UNIT, 1), high=1.2)},
            "'sum' leaves .*Mixture",
        ),
        (
            lambda: (
                UNIT
                | {"p": Linear({"a": 1}, 0.6), "q": lambda r: r.b > 0.1, "r": lambda r: r.a < 0.5}
            ),
            r"Together, the rules \['p', 'r'\]",
        ),
        (lambda: {"n": Integer(1, 5), "odd": lambda rows: rows["n"] > 9}, "none of the 5 points"),
        (lambda: UNIT | {"f": lambda rows: rows["a"] - 0.5}, "'f' must return True or False"),
        (lambda: UNIT | {"sum": Linear({"A": 1}, 0.5)}, "Did you mean 'a'"),
        (lambda: SPACE | {"sum": Linear({"gas": 1}, 0.5)}, "not a number"),
        (lambda: SPACE | {"Fe": Real(0, 1)}, "more than one input called 'Fe'"),
        (lambda: {"x": Real(0, 1, step=2)}, "needs a step"),
        (lambda: {"x": Levels(["low", "high"])}, "use Categorical"),
        (lambda: UNIT | {"sum": Linear({"a": 1})}, "a low, a high"),
    ],
)
def test_a_bad_space_names_its_fault(misuse, message):
    with pytest.raises(ValueError, match=message):
        Campaign(misuse(), maximize="y")


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"aneal": 500}, "Did you mean 'anneal'"),
        ({"anneal": 510}, "'anneal' at 510 leaves nothing"),
        ({"gas": "He"}, "'gas' at 'He'"),
        ({"Cr": 0.5}, "'Cr' at 0.5"),
        ({"Co": 0.9}, "rule 'cost'"),
    ],
)
def test_a_bad_fixed_value_changes_nothing(fixed, message):
    campaign = Campaign(SPACE, maximize="HV")
    with pytest.raises(ValueError, match=message):
        campaign.ask(2, fixed=fixed)
    assert campaign.pending.empty


def test_a_row_that_breaks_the_space_is_kept_with_a_warning():
    campaign = Campaign(SPACE, maximize="HV", random_state=0)
    row = campaign.ask().reset_index(drop=True).assign(Fe=60, Co=0, Ni=0, Cr=40)
    with pytest.warns(CampaignWarning, match="'alloy' does not allow row 0"):
        campaign.tell(row, [1.0])
    assert len(campaign.history) == 1


def test_saving_keeps_all_but_the_functions(tmp_path):
    campaign = started()
    jaxpi.save(campaign, tmp_path / "c.jaxpi")
    expected = copy.deepcopy(campaign).ask(3)
    for loaded in (jaxpi.load(tmp_path / "c.jaxpi"), pickle.loads(pickle.dumps(campaign))):
        with pytest.raises(ValueError, match=r"campaign.restore_rules\({'safe': function}\)"):
            loaded.ask()
        with pytest.raises(ValueError, match="no rule 'alloy'"):
            loaded.restore_rules({"alloy": SPACE["safe"]})
        loaded.restore_rules({"safe": SPACE["safe"]})
        pd.testing.assert_frame_equal(loaded.ask(3), expected)


@pytest.mark.parametrize("exact", [True, False])
def test_screening_a_space_equals_screening_its_listing(exact):
    twentieths = itertools.product(range(20, -1, -1), repeat=4)
    alloys = [np.array(a) / 20 for a in twentieths if sum(a) == 20 and 0 in a and a[3] <= 6]
    product = itertools.product(alloys, np.arange(300.0, 901, 25), [1, 4, 24], ["Ar", "N2"])
    rows = pd.DataFrame(
        [(*a, *rest) for a, *rest in product], columns=[*METALS, "anneal", "hours", "gas"]
    )
    rows = rows[(3 * rows["Co"] + rows["Ni"] < 1.5001) & SPACE["safe"](rows)].reset_index(drop=True)
    model, goals = started(rows=40).model, {"HV": (1.2, None)}
    found, expected = (jaxpi.screen(model, c, goals, 30, exact=exact) for c in (SPACE, rows))
    np.testing.assert_array_equal(found.index, expected.index)
    np.testing.assert_array_equal(found.score, expected.score)
    pd.testing.assert_frame_equal(found.rows, expected.rows)


def test_processes_share_a_space_and_progress_knows_its_size(model, capsys):
    space = {column: Real(0, 1, step=0.25) for column in range(4)}
    shares = [listing_of(space, process, 3).fetch() for process in range(3)]
    pd.testing.assert_frame_equal(pd.concat(shares, ignore_index=True), listing_of(space).fetch())
    jaxpi.screen(model, space, {0: (3, None)}, progress=True)
    assert "/625" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"m": Mixture(METALS)}, "'m' is continuous.*Campaign"),
        ({"m": Mixture(range(20), step=0.01)}, "4.9e\\+21 points.*Campaign"),
        (
            {"m": Mixture(METALS, step=0.5), "never": lambda rows: rows["Fe"] > 2},
            "'never' leaves none",
        ),
    ],
)
def test_a_space_that_cannot_be_screened(model, space, message):
    with pytest.raises(ValueError, match=message):
        jaxpi.screen(model, space, {0: (3, None)})


def test_a_rule_that_sorts_its_rows_is_still_obeyed():
    space = {"x": jaxpi.Real(0, 1), "low": lambda rows: rows["x"].sort_values() < 0.2}
    assert jaxpi.Campaign(space, maximize="y", random_state=0).ask(8)["x"].max() < 0.2


def test_a_step_in_the_place_of_log_and_a_limit_in_percent_are_pointed_out():
    with pytest.warns(jaxpi.exceptions.JaxpiWarning, match="log scale. For steps of 25, write"):
        jaxpi.Real(300, 900, 25)
    with pytest.warns(jaxpi.exceptions.JaxpiWarning, match="limit of 30 on 'Cr' does nothing"):
        jaxpi.Mixture(["Fe", "Cr"], limits={"Cr": (0, 30)})
    with warnings.catch_warnings(action="error"):
        jaxpi.Real(300, 900, True)
        jaxpi.Mixture(["Fe", "Cr"], total=100, limits={"Cr": (0, 30), "Fe": (5, np.inf)})
