"""A blank input is a lost value, or a state of its own such as none added."""

import numpy as np
import pytest

import jaxpi
from jaxpi import metrics
from jaxpi.model.estimator import state_of
from tests.support import regression

X = regression(660)[0]
NOISE = np.random.default_rng(1).normal(0, 0.03, (len(X), 3))
BLANK = np.random.default_rng(2).random(len(X)) < 0.4
TRAIN, NEW = slice(60), np.flatnonzero(BLANK)[60:]


def fitted(additive):
    """The additive is blank in two fifths of the rows, whatever its true amount there."""
    y = (additive + np.sin(4 * X[:, 1]) * (1 - additive))[:, None] + X[:, 1:] + NOISE
    inputs = np.column_stack([np.where(BLANK, np.nan, additive), X[:, 1:]])
    model = jaxpi.Campaign.default_estimator().set_params(random_state=0)
    return model.fit(inputs[TRAIN], y[TRAIN]), inputs[NEW], y[NEW]


def alike(model):
    return np.asarray(state_of(model).surrogate.ensemble.processes.kernel.alike)


@pytest.mark.parametrize("amount", [0.2 + X[:, 0], 0.8], ids=["any amount", "one amount"])
def test_blanks_that_mean_none_are_predicted_nearly_to_the_noise(amount, tmp_path):
    model, new, truth = fitted(np.where(BLANK, 0, amount))
    assert (alike(model)[:, 0] > 0.9).all() and not alike(model)[:, 1:].any()
    assert np.sqrt(np.mean((model.predict(new) - truth) ** 2)) < 0.1
    jaxpi.save(model, tmp_path / "model.jaxpi")
    np.testing.assert_array_equal(
        jaxpi.load(tmp_path / "model.jaxpi").predict(new), model.predict(new)
    )


def test_lost_values_stay_in_doubt():
    model, new, truth = fitted(X[:, 0])
    assert (alike(model)[:, 0] < 0.7).all()
    blank, known = (model.predict_distribution(x) for x in (new, X[NEW]))
    assert metrics.interval_coverage(blank, truth, 0.95).mean() > 0.9
    assert np.median(blank.std / known.std) > 2
