"""A candidate whose input lies many ranges beyond the measurements."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.exceptions import TableWarning
from tests.support import reactions

pytestmark = pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")

MEASURED, POOL = reactions()
POOL = POOL.astype({"temp": float}).set_axis(list("abcdefgh"))


@pytest.fixture(scope="module")
def model():
    X, y = MEASURED.drop(columns="yield"), MEASURED["yield"]
    return jaxpi.ForestRegressor(random_state=0).fit(X, y)


def changed(**cells):
    pool = POOL.copy()
    for name, (row, value) in cells.items():
        pool.loc[row, name] = value
    return pool


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("value", [511, -371, 1e30])
@pytest.mark.parametrize("rows", [["c"], list("abcdefgh")])
def test_a_prediction_names_the_row_and_the_measured_range(model, rows, value):
    with pytest.warns(TableWarning, match="In row c, the input 'temp' is .* from 30 to 110. So"):
        model.predict(changed(temp=("c", value)).loc[rows])


@pytest.mark.parametrize("value", [509, -369, np.nan])
def test_nothing_is_said_up_to_five_ranges(model, value):
    assert said(model.predict, changed(temp=("c", value))) == []


def test_zero_is_never_far_and_one_measured_value_gives_no_range():
    X = pd.DataFrame({"heat": np.linspace(900, 910, 30), "dose": np.arange(30) % 2 * 5.0})
    model = jaxpi.ForestRegressor(random_state=0).fit(X, X["heat"] + X["dose"])
    assert said(model.predict, pd.DataFrame({"heat": [0, 905], "dose": [5, 6]})) == []


def test_one_warning_names_the_furthest_input(model):
    (message,) = said(model.predict, changed(temp=("c", 700), time=("e", 600)))
    assert "In row e, the input 'time' is 600" in message and "In all, 2 inputs" in message


def test_what_has_a_warning_of_its_own_gets_no_second(model):
    (of_nines,) = said(model.predict, changed(temp=("c", -999)))
    (of_units,) = said(model.predict, POOL.assign(time=POOL["time"] * 60))
    assert "stands for unknown" in of_nines and "one unit" in of_units


def test_a_screen_speaks_only_of_the_rows_that_it_returns(model):
    pool = changed(temp=("c", 1100), time=("c", 6), solvent=("c", "DMF"))

    def best(goal):
        return jaxpi.screen(model, pool, {"yield": goal}, top=3)

    with pytest.warns(TableWarning, match="In row c, the input 'temp' is 1100"):
        assert "c" in best((70, None)).rows.index
    assert "c" not in best((None, 40)).rows.index
