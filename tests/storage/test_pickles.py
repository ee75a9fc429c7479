import copy
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from jaxpi import Campaign, ForestRegressor
from jaxpi.storage import archive
from tests.support import lab_table

X, y = lab_table()


class Labelled(ForestRegressor):
    pass


def started():
    campaign = Campaign(X, maximize="ZT", estimator=ForestRegressor(), random_state=0)
    campaign.tell(X[:10], y[:10])
    campaign.ask(2)
    return campaign


def test_a_pickle_names_no_inner_module(student):
    for item in (student, started(), ForestRegressor()):
        texts = {
            arg for _, arg, _ in pickletools.genops(pickle.dumps(item)) if isinstance(arg, str)
        }
        assert {text for text in texts if text.startswith(("jax", "pandas"))} == {"jaxpi"}


def test_a_campaign_goes_on_from_its_pickle():
    campaign = started()
    for twin in (pickle.loads(pickle.dumps(campaign)), copy.deepcopy(campaign)):
        pd.testing.assert_frame_equal(twin.ask(2), copy.copy(campaign).ask(2))


def test_whatever_a_file_could_not_hold_survives_too(tmp_path):
    days = pd.date_range("2024-01-01", periods=2)
    model = Labelled(random_state=np.random.default_rng(0)).fit(X, y.set_axis(days, axis=1))
    model.label, model.n_estimators = "mine", "not yet valid"
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert (type(loaded), loaded.label, loaded.output_names_) == (Labelled, "mine", tuple(days))
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


def test_a_newer_pickle_asks_for_an_upgrade(model, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(archive, "VERSION", 99)
        pickled = pickle.dumps(model)
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        pickle.loads(pickled)


@pytest.mark.slow
def test_an_old_pickle_loads_where_jaxpi_has_not_been_imported():
    path = Path(__file__).parents[1] / "compatibility" / "0.1.0" / "student.joblib"
    code = f"import joblib; print(joblib.load({str(path)!r}).output_names_)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "('ZT', 'kappa')\n"
