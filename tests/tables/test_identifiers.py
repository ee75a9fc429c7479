import numpy as np
import pandas as pd
import pytest

from jaxpi.tables import dates
from jaxpi.tables.identifiers import is_identifier

COUNTER = np.arange(1, 21)
SHUFFLED = np.random.default_rng(0).permutation(30)[:20] + 101


@pytest.mark.parametrize("values", [COUNTER, SHUFFLED, COUNTER.astype(str), COUNTER // 2])
@pytest.mark.parametrize(
    "name", ["entry", "Reaction_No", "NAME", "Exp. #", "RunOrder", "trial", "S/N", "Sample number"]
)
def test_counters(name, values):
    assert is_identifier(pd.Series(values, name=name))


@pytest.mark.parametrize("name", ["rownames", "row.names", "sampleid", "RUNNO", "idcase", "uid"])
def test_counters_whose_words_run_together(name):
    assert is_identifier(pd.Series(SHUFFLED, name=name))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("temp", 20 + 5 * COUNTER),
        ("time", COUNTER),
        ("cycle number", COUNTER),
        ("atomic number", COUNTER + 20),
        ("Number of layers", COUNTER),
        ("sample mass", COUNTER),
        ("reaction time", COUNTER),
        ("NO2", COUNTER),
        ("nos", COUNTER),
        ("acid", COUNTER),
        ("reactionorder", 10 * COUNTER),
        ("batch", COUNTER % 2),
        ("sample", np.array([f"{v / 7:.2f}" for v in SHUFFLED])),
        ("ratio", np.array(["1/2/10", "1/3/10"] * 10)),
    ],
)
def test_real_inputs_stay(name, values):
    assert not is_identifier(pd.Series(values, name=name))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%F %H:%M"]
)
def test_dates_are_ids_and_can_be_read(form):
    days = pd.Series(pd.date_range("2024-03-08", periods=10).repeat(2), name="when")
    column = days.dt.strftime(form)
    assert is_identifier(column)
    assert dates.read_dates(column, dates.date_order(column)).tolist() == days.tolist()


def test_dates_whose_order_is_unclear():
    assert dates.date_order(pd.Series(["01/03/2024", "02/03/2024"])) is None
