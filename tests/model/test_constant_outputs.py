"""A goal that ends on the value of an output that never varied."""

import numpy as np
import pandas as pd
import pytest

import jaxpi
from tests.support import regression

pytestmark = pytest.mark.filterwarnings("ignore::jaxpi.exceptions.CalibrationWarning")

X, Y = regression(60)
POOL = regression(100, seed=1)[0]
USUAL = {"a": (2.0, None)}


def results(value):
    return pd.DataFrame({"a": Y[:, 0], "b": Y[:, 1], "same": value})


@pytest.mark.parametrize("value", [0.0, 0.3, -1e9])
@pytest.mark.parametrize("settings", [{}, {"calibration": "student", "bounds": "auto"}])
def test_it_is_met_on_the_value_and_missed_a_hair_away(value, settings):
    model = jaxpi.ForestRegressor(random_state=0, **settings).fit(X, results(value))
    alone, hair = model.predict_probability(POOL, USUAL), max(abs(value) * 1e-15, 1e-30)
    for ends in ((None, value), (value, None), (value, value)):
        both = model.predict_probability(POOL, USUAL | {"same": ends})
        np.testing.assert_allclose(both, alone, atol=0.003)
    for ends in ((None, value - hair), (value + hair, None)):
        assert model.predict_probability(POOL, {"same": ends}).max() < 1e-6


def test_on_a_logarithmic_scale_and_by_sampling():
    model = jaxpi.ForestRegressor(transform={"same": "log"}, random_state=0).fit(X, results(0.3))
    for method in ("genz", "sampling"):
        found = model.predict_probability(X[:4], {2: (0.3, 0.3)}, method=method, random_state=0)
        np.testing.assert_allclose(found, 1, atol=1e-3)


@pytest.mark.usefixtures("quick_default")
@pytest.mark.parametrize("objective", [{}, {"maximize": "b"}])
def test_a_campaign_proposes_as_if_the_goal_were_loose(objective):
    def proposals(ends):
        campaign = jaxpi.Campaign(
            POOL, USUAL | {"same": ends}, outputs=["a", "b", "same"], random_state=0, **objective
        )
        campaign.tell(X, results(1.0))
        return campaign.ask(3)

    np.testing.assert_array_equal(proposals((1, 1)), proposals((0, 2)))
