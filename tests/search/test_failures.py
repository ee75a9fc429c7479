"""Campaigns in which some experiments give no result."""

import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.search.campaign import campaign_state
from jaxpi.search.failures import learn_hazards

SPACE = {"heat": jaxpi.Real(0, 1), "time": jaxpi.Real(0, 1)}
POOL = pd.DataFrame(np.random.default_rng(0).random((600, 2)), columns=list(SPACE))


def told(candidates, failed, **options):
    """The yield rises with the heat and the time."""
    campaign, rows = jaxpi.Campaign(candidates, maximize="yield", **options), POOL[: len(failed)]
    campaign.tell(rows, {"yield": (2 * rows["heat"] + rows["time"]).mask(failed)})
    return campaign


def hazards(campaign):
    return learn_hazards(campaign_state(campaign), np.random.default_rng(0))


@pytest.mark.parametrize("candidates", [POOL, SPACE], ids=["pool", "space"])
def test_proposals_stop_at_the_edge_of_a_region_that_fails(candidates):
    batch = told(candidates, POOL["heat"][:40] > 0.6, random_state=0).ask(4)
    assert batch["heat"].between(0.4, 0.7).all() and batch["time"].min() > 0.6


def test_mishaps_rule_nothing_out():
    draws = np.random.default_rng(1).random((8, 40))
    kept = [len(hazards(told(POOL, draw < 0.25)).avoided(POOL, 1)) for draw in draws]
    assert np.median(kept) == len(POOL)


def test_a_batch_is_filled_even_from_a_region_that_fails():
    campaign = told(POOL, POOL["heat"][:40] > 0.6, random_state=0)
    safest = hazards(campaign).avoided(POOL, 500)
    assert len(safest) >= 500 and set(np.flatnonzero(POOL["heat"] < 0.5)) <= set(safest)
    assert len(hazards(campaign).avoided(POOL, 1000)) == len(POOL)

    hot = told(SPACE, POOL["heat"][:40] > 0.6, random_state=0).ask(2, fixed={"heat": 0.95})
    assert hot["heat"].tolist() == [0.95, 0.95]


def test_a_plain_forest_ranks_as_it_always_did():
    campaign = told(POOL, POOL["heat"][:40] > 0.6, estimator=jaxpi.ForestRegressor())
    assert hazards(campaign).chance is None
