"""Programs written against a release, and all that they saved, go on working."""

import gzip
import io
import json
import pickle
import shutil
from importlib import metadata
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import jaxpi
from tests.compatibility import scenarios as s

RELEASE = Path(__file__).parent / "0.1.0"
RECORDED = json.loads((RELEASE / "recorded.json").read_text())
LOADERS = {"jaxpi": jaxpi.load, "joblib": joblib.load}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def version(text):
    return tuple(map(int, text.split(".")[:2]))


SAME_TREES = version(metadata.version("scikit-learn")) == version(
    RECORDED["versions"]["scikit-learn"]
)
needs_pandas = pytest.mark.skipif(
    version(pd.__version__) < version(RECORDED["versions"]["pandas"]),
    reason="an older pandas cannot unpickle a newer one's tables",
)


def assert_as_recorded(found, name):
    for key, values in found.items():
        expected = RECORDED["seeded"][name][key]
        np.testing.assert_allclose(values, expected, rtol=2e-4, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("name", RECORDED["signatures"])
def test_every_call_still_binds(name):
    old, new = RECORDED["signatures"][name] or [], s.signatures()[name] or []
    positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    assert all(parameter in new for parameter in old)
    assert all(parameter[2] is not None for parameter in new if parameter not in old)


@pytest.mark.parametrize("command", RECORDED["flags"])
def test_every_flag_parses_as_before(command):
    old, new = RECORDED["flags"][command], s.flags()[command]
    for flag, before in old.items():
        now = new[flag]
        assert (
            set(before["choices"]) <= set(now["choices"]) and now["required"] <= before["required"]
        )
        assert (now["action"], now["default"]) == (before["action"], before["default"])
        assert now["nargs"] == before["nargs"] or (before["required"] and now["nargs"] == "?")
    assert not any(new[flag]["required"] for flag in new.keys() - old.keys())


@pytest.mark.skipif(not SAME_TREES, reason="another scikit-learn may grow other trees")
@pytest.mark.parametrize("name", RECORDED["seeded"])
def test_seeded_results(name, monkeypatch):
    # 0.1.0 drew a space's first proposals at random. From those, all else is as it was.
    monkeypatch.setattr(
        "jaxpi.search.campaign.evenly", lambda options, _, n, rng: rng.permutation(len(options))[:n]
    )
    assert_as_recorded(s.SEEDED[name](), name)


@pytest.mark.parametrize("kind", LOADERS)
@pytest.mark.parametrize("name", s.MODELS)
def test_saved_models(name, kind):
    model = LOADERS[kind](RELEASE / f"{name}.{kind}")
    assert (
        model.get_params()
        == jaxpi.ForestRegressor(24, **s.MODELS[name], random_state=0).get_params()
    )
    assert_as_recorded(s.of_model(pickle.loads(pickle.dumps(model))), name)
    if name == "student":
        assert_as_recorded(s.of_functions(model), "functions")


@pytest.mark.parametrize("kind", ["jaxpi", pytest.param("joblib", marks=needs_pandas)])
@pytest.mark.parametrize("name", ["pool", "space"])
@pytest.mark.slow
def test_saved_campaigns(name, kind):
    campaign = LOADERS[kind](RELEASE / f"{name}.{kind}")
    assert_as_recorded((s.of_campaign if SAME_TREES else s.of_books)(campaign), name)


@needs_pandas
def test_other_pickled_objects():
    old = pickle.loads(gzip.decompress((RELEASE / "others.pickle.gz").read_bytes()))
    assert old["unfitted"].fit(s.X, s.y).inbag_.shape == (7, 30) and old["space"] == s.SPACE
    assert old["search"].score(s.NEW, s.TRUTH) == pytest.approx(RECORDED["search score"], rel=1e-4)
    in_order = old["screening"].prediction[np.argsort(old["screening"].index)]
    x = jaxpi.load(RELEASE / "student.jaxpi").encode(s.NEW)
    for p in (in_order, jaxpi.predict(old["surrogate"], x)):
        assert_as_recorded({"cov": p.cov, "interval": p.interval(0.9)}, "student")


def test_a_simulation_resumes_from_its_checkpoint(tmp_path):
    path = Path(shutil.copy(RELEASE / "checkpoint.jsonl", tmp_path))
    trials = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    resumed = s.simulated(path, 3)
    assert resumed.seconds[:2].tolist() == [trial["seconds"] for trial in trials]
    assert len(resumed.rounds) == 3


def test_the_command_line_predicts_the_same():
    files = (str(RELEASE / name) for name in ("student.jaxpi", "candidates.csv"))
    outputs = s.command_output("predict", *files, "--goal", "ZT > 1"), RECORDED["predict"]
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(text)) for text in outputs), rtol=1e-4)
