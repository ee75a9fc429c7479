"""A -999 that stands for "unknown", in any share of a column."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.exceptions import CampaignWarning, TableWarning
from jaxpi.tables.fill_values import fill_values
from tests.support import reactions, regression

pytestmark = pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")

MEASURED, POOL = reactions()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("usual", "nines", "expected"),
    [
        ([300, 900], [-999], [True]),
        ([-40, 5000], [-999.25, -9999], [True, True]),
        ([1, 2, np.nan], [-999.9] * 20, [True] * 20),
        ([0.5, 120], [999, -999], [True, True]),
        ([], [-999], [True]),
        ([20, 600], [999, 9999], [False, True]),
        ([-800, -300], [-999], [False]),
        ([1, 998], [999], [False]),
        ([1, 2], [-99, 1000, -998.9], [False] * 3),
        ([1, np.inf, 1e-40], [999], [False]),
    ],
)
def test_nines_are_fill_values_where_they_stand_apart(usual, nines, expected, dtype):
    column = np.array(usual + nines, dtype)
    found = fill_values(np.column_stack([np.full_like(column, np.nan), column]))
    assert found[:, 1].tolist() == [False] * len(usual) + expected and not found[:, 0].any()


def test_whole_numbers_of_any_size_are_hardly_ever_taken_for_them():
    rng = np.random.default_rng(0)
    x = np.round(10 ** rng.uniform(0, 4, 20_000) * rng.lognormal(0, 1, (8, 20_000)))
    assert fill_values(x).any(axis=0).mean() < 1e-3


def test_a_fit_and_its_report_name_an_output_that_has_them():
    X, y = regression()
    y = pd.DataFrame(y, columns=["a", "b", "c"])
    y.loc[3:32, "b"] = -999
    with pytest.warns(TableWarning, match="rows 3, 4, .* 22 more, the output 'b' is -999, where"):
        model = jaxpi.ForestRegressor(random_state=0).fit(X, y)
    assert "Output 'b' is -999 in 30 rows" in " ".join(model.report().problems)


@pytest.mark.parametrize("form", [np.asarray, jnp.asarray, lambda x: iter([x[:3], x[3:]])])
def test_a_screen_names_them_in_the_rows_that_it_returns(model, form):
    x = np.array(regression()[0][:10])
    x[7, 1] = -999
    with pytest.warns(TableWarning, match="In row 7, the input .* is -999, .* among the best"):
        jaxpi.screen(model, form(x), {0: (0, None)})


@pytest.mark.parametrize("dtype", ["float32", "int64", "Int64"])
def test_a_screen_judges_them_by_the_measurements_and_only_in_inputs(dtype):
    X = pd.DataFrame({"heat": np.arange(600, 900, 10), "time": np.arange(30) % 7})
    model = jaxpi.ForestRegressor(random_state=0).fit(X, X["heat"] / 100 + X["time"])
    pool = pd.DataFrame({"heat": 999, "time": [1, 2], "lot": -999}, ["a", "b"]).astype(dtype)
    assert len(jaxpi.screen(model, pool, {0: (9, None)}).rows) == 2
    pool.loc["b", "time"] = 999
    with pytest.warns(TableWarning, match="In row b, the input 'time' is 999, .* from 1 to 6"):
        jaxpi.screen(model, pool, {0: (9, None)})


@pytest.mark.parametrize("method", ["predict", "predict_distribution", "predict_probability"])
def test_a_prediction_names_them(model, method):
    x, goals = np.array(regression()[0][:10]), [{0: (0, None)}] * ("probability" in method)
    x[7, 1] = -999
    with pytest.warns(TableWarning, match="In row 7, the input 1 is -999, .* taken as given"):
        getattr(model, method)(x, *goals)


@pytest.mark.parametrize(("most", "named"), [(400, True), (999, False), (9999, False)])
def test_nines_that_a_model_was_trained_on_pass(most, named, recwarn):
    X = pd.DataFrame({"heat": np.append(np.linspace(0.6, 1, 29) * min(most, 900), most)})
    model = jaxpi.ForestRegressor(random_state=0).fit(X, np.sin(np.arange(30) / 5))
    pool = pd.DataFrame({"heat": [max(most, 999), 350]}, ["a", "b"])
    model.predict(pool[:1])
    jaxpi.screen(model, pool, {0: (0, None)})
    found = [str(w.message) for w in recwarn if w.category is TableWarning]
    assert len(found) == 2 * named and all("In row a, the input 'heat' is 999" in w for w in found)


def test_a_model_that_was_trained_on_nines_still_checks_units():
    X = pd.DataFrame({"heat": np.append(np.linspace(20, 90, 29), -999)})
    model = jaxpi.ForestRegressor(random_state=0).fit(X, np.sin(np.arange(30) / 5))
    model = pickle.loads(pickle.dumps(model))
    model.predict(X)
    with pytest.warns(TableWarning, match="'heat' is from 20 to 90 in the measurements"):
        model.predict(X[:29] + 273)


def test_a_campaign_names_them_in_its_pool():
    pool = POOL.assign(temp=POOL["temp"].mask(POOL.index % 3 == 1, -9999))
    with pytest.warns(CampaignWarning, match="rows 1, 4, .* the pool's 'temp' is -9999, where"):
        jaxpi.Campaign(pool, maximize="yield")


def test_a_campaign_names_each_such_result_and_its_advice_mends_it():
    campaign = jaxpi.Campaign(POOL, maximize="yield")
    with pytest.warns(CampaignWarning, match="In row 0, 'yield' is -999. It is kept"):
        campaign.tell(POOL[:1], [-999])
    campaign.tell(POOL[1:3], [20, 40])
    with pytest.warns(CampaignWarning, match="In row 4, 'yield' is -999, .* from 20 to 45"):
        campaign.tell(POOL[3:5], [45, -999])
    campaign.tell(POOL.iloc[[0, 4]], [np.nan, np.nan], replace=True)
    np.testing.assert_array_equal(campaign.history["yield"], [np.nan, 20, 40, 45, np.nan])
