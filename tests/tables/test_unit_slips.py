"""An input in one unit among the measurements, and in another among the candidates."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.exceptions import CampaignWarning, TableWarning
from jaxpi.tables.encoding import learn_encoding
from jaxpi.tables.unit_slips import UnitWatch, measured_ends, unit_slips
from tests.support import reactions, regression

pytestmark = pytest.mark.filterwarnings("error::jaxpi.exceptions.JaxpiWarning")

MEASURED, POOL = reactions()
CELSIUS, SHARES = np.linspace(20, 100, 9), np.linspace(0, 0.8, 9)
CASES = {
    "kelvin": (CELSIUS, CELSIUS + 273, True),
    "percent": (SHARES, 100 * SHARES, True),
    "fractions": (100 * SHARES, SHARES, True),
    "another constant": (np.full(5, 25), [60], True),
    "a step beyond": (CELSIUS, CELSIUS + 100, False),
    "from the bench to the oven": (np.linspace(20, 25, 6), [60, 100], False),
    "part of a range of decades": ([1, 2, 3, 4], [0.001, 1000], False),
    "a rounded constant": (np.full(5, 0.1), [np.float32(0.1)], False),
    "a rare ingredient": ([0] * 9 + [0.001] * 4, [0, 0.25], False),
    "three rows": (CELSIUS[:3], CELSIUS + 273, False),
    "only zeros and blanks": (CELSIUS, [0, np.nan], False),
    "a fill value": (CELSIUS, [-999], False),
}


@pytest.mark.parametrize(("measured", "candidates", "slipped"), CASES.values(), ids=CASES)
def test_only_ranges_that_are_far_apart_are_named(measured, candidates, slipped):
    tables = [np.array(values, float)[:, None] for values in (measured, candidates)]
    assert len(unit_slips(learn_encoding(tables[0]), *tables)) == slipped


def test_a_wide_table_names_a_few_and_counts_the_rest():
    measured = np.tile(CELSIUS[:, None], 20)
    said = unit_slips(learn_encoding(measured), measured, measured + 273)
    assert len(said) == 3 and said[-1].endswith("In all, 20 inputs are that far apart.")


def test_a_sorted_stream_is_judged_by_all_of_it():
    measured = pd.DataFrame({"temp": CELSIUS})
    low, high = measured / 100, measured * 5

    def read(*chunks):
        encoding = learn_encoding(measured)
        watch = UnitWatch(encoding, measured_ends(encoding, measured.to_numpy(float)))
        return list(watch.passing(chunks))

    assert len(read(low[:0], low, high)) == 3
    with pytest.warns(TableWarning, match="20 to 100 in the measurements, but from 0.1 to 1 in"):
        read(low, low / 2)


def test_a_campaign_names_it_in_a_table_or_row_by_row():
    kelvin = MEASURED.assign(temp=MEASURED["temp"] + 273)
    with pytest.warns(CampaignWarning, match="'temp' is from 303 to 383 in the measurements"):
        jaxpi.Campaign(POOL, maximize="yield").tell(kelvin)
    campaign = jaxpi.Campaign(POOL, maximize="yield")
    for row in range(3):
        campaign.tell(kelvin[row : row + 1])
    with pytest.warns(CampaignWarning, match="both are in one unit"):
        campaign.tell(kelvin[3:4])
    campaign.tell(MEASURED[4:])


def test_a_model_names_it_wherever_it_predicts(model):
    X, loaded = regression()[0], pickle.loads(pickle.dumps(model))
    kelvin, goals = X + np.array([0, 273, 0, 0]), {0: (3, None)}
    for use in (
        model.predict,
        loaded.predict_distribution,
        lambda rows: model.predict_probability(rows, goals),
        lambda rows: jaxpi.screen(model, iter(np.array_split(rows, 2)), goals),
    ):
        use(X)
        with pytest.warns(TableWarning, match="input 1 is from .* in one order") as caught:
            use(kelvin)
        assert len(caught) == 1
    # A few rows, or a few among many, may be a deliberate step outside, so no unit is blamed.
    for rows in (kelvin[:3], np.vstack([kelvin, X[-1:]])):
        with pytest.warns(TableWarning, match="So far out, a prediction is a guess") as caught:
            model.predict(rows)
        assert len(caught) == 1
