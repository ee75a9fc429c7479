import datetime
import decimal
import io
import json
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpi
from jaxpi import Campaign, Categorical, ForestRegressor, Integer, Real
from jaxpi.storage.archive import VERSION
from tests.support import lab_table

X, y = lab_table()
FIXTURES = Path(__file__).parents[1] / "fixtures"
MODEL, CAMPAIGN = FIXTURES / "model-v1.jaxpi", FIXTURES / "campaign-v1.jaxpi"


def round_trip(item, folder):
    jaxpi.save(item, folder / "saved")
    return jaxpi.load(folder / "saved")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"calibration": "student"},
        {"calibration": "constant", "correlation": "training"},
        {"correlation": "jackknife"},
    ],
)
def test_a_loaded_model_is_the_same(options, tmp_path):
    stamped = X.assign(heat=X["heat"] + 1.7e12)
    model = ForestRegressor(random_state=0, **options).fit(
        stamped, y.mask(y > 3.5), groups=X.index // 2
    )
    loaded = round_trip(model, tmp_path)
    before, after = (m.predict_distribution(stamped) for m in (model, loaded))
    np.testing.assert_array_equal(after.cov, before.cov)
    np.testing.assert_array_equal(after.interval(0.95), before.interval(0.95))
    np.testing.assert_array_equal(loaded.oob_residuals_, model.oob_residuals_)
    pd.testing.assert_series_equal(loaded.feature_importances_, model.feature_importances_)
    assert loaded.get_params() == model.get_params() and after.output_names == ("ZT", "kappa")


@pytest.mark.filterwarnings("ignore:Not training on")
@pytest.mark.parametrize(
    "candidates",
    [
        X.assign(
            id=[f"s{i}" for i in range(80)],
            dopant=X["dopant"].astype("category"),
            made=pd.date_range("2024-01-01", periods=80, tz="UTC"),
            count=pd.array([1, None] * 40, "Int64"),
        ).set_axis(pd.Index([f"r{i}" for i in range(80)], name="label")),
        pytest.param(
            {"heat": Real(300, 900), "n": Integer(0, 5), "dopant": Categorical(["Bi", 2])},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["pool", "space"],
)
@pytest.mark.usefixtures("quick_default")
def test_a_loaded_campaign_goes_on_exactly(candidates, tmp_path):
    def step(campaign):
        batch = campaign.ask(5)
        campaign.tell(batch[:4], {"ZT": batch["heat"][:4] / 600, "kappa": [1, 2, np.nan, 3]})

    original = Campaign(candidates, {"kappa": (None, 2.5)}, maximize="ZT", random_state=0)
    for _ in range(4):
        loaded = round_trip(original, tmp_path)
        step(original), step(loaded)
        pd.testing.assert_frame_equal(loaded.history, original.history, check_exact=True)
        pd.testing.assert_frame_equal(loaded.pending, original.pending, check_exact=True)


def test_version_1_files_always_load():
    expected = json.loads((FIXTURES / "expected-v1.json").read_text())
    p = jaxpi.load(MODEL).predict_distribution(pd.DataFrame(expected["inputs"]))
    np.testing.assert_allclose(p.mean, expected["mean"], rtol=1e-6)
    np.testing.assert_allclose(p.cov, expected["cov"], rtol=1e-4)
    np.testing.assert_allclose(p.interval(0.9), expected["interval"], rtol=1e-5)
    campaign = jaxpi.load(CAMPAIGN)
    assert campaign.history.index.tolist() == expected["measured"]
    assert campaign.pending.index.tolist() == expected["pending"]
    assert campaign.ask().index[0] not in expected["measured"] + expected["pending"]


def test_the_file_is_plain_arrays_and_json():
    with np.load(MODEL, allow_pickle=False) as file:
        assert json.loads(file["manifest.json"])["version"] == 1
        assert all(file[name].dtype.kind in "bif" for name in file if name != "manifest.json")


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    (tmp_path / "saved").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        jaxpi.save(model, tmp_path / "saved")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def rewritten(source, target, member, change):
    """A copy with one member changed and a valid checksum."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return target


def with_entry(position, value):
    def change(content):
        array, stream = np.load(io.BytesIO(content)), io.BytesIO()
        array.flat[position % array.size] = np.array(value).astype(array.dtype)
        np.save(stream, array)
        return stream.getvalue()

    return change


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        (
            "manifest.json",
            lambda text: text.replace(b'"version": 1', b'"version": %d' % (VERSION + 1)),
            "newer jaxpi",
        ),
        ("trees/left.npy", with_entry(0, 10**6), "child index"),
        ("trees/left.npy", with_entry(0, 0), "child index"),
        ("trees/right.npy", with_entry(0, 1), "do not form trees"),
        ("trees/feature.npy", with_entry(0, 99), "feature index"),
        ("trees/sizes.npy", with_entry(0, 2**60), "sizes"),
        ("student/df.npy", with_entry(0, 1), "Student"),
        (
            "trees/sizes.npy",
            lambda data: data.replace(b"(12,), }" + b" " * 9, b"(12000000000,), }"),
            "size it declares",
        ),
    ],
)
def test_a_bad_member_is_named(member, change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        jaxpi.load(rewritten(MODEL, tmp_path / "bad", member, change))


def load_or_refuse(path):
    """The item, which must then work; or None after a clear refusal."""
    try:
        item = jaxpi.load(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None
    if isinstance(item, ForestRegressor):
        assert item.predict_trees(np.zeros((2, item.surrogate_.ensemble.n_features))).shape[0] == 2
    else:
        assert len(item.best) <= len(item.history)
    return item


@settings(max_examples=150)
@given(st.sampled_from([MODEL, CAMPAIGN]), st.floats(0, 0.9999), st.integers(0, 255))
def test_truncation_and_changed_bytes(tmp_path_factory, source, where, flip):
    content, path = bytearray(source.read_bytes()), tmp_path_factory.getbasetemp() / "mutated"
    position = int(where * len(content))
    path.write_bytes(content[:position])
    assert load_or_refuse(path) is None
    content[position] ^= flip
    path.write_bytes(content)
    if isinstance(item := load_or_refuse(path), ForestRegressor):
        np.testing.assert_array_equal(item.predict_trees(X), jaxpi.load(MODEL).predict_trees(X))


@settings(max_examples=200)
@given(st.sampled_from([MODEL, CAMPAIGN]), st.data())
def test_changed_values_with_valid_checksums(tmp_path_factory, source, data):
    with zipfile.ZipFile(source) as archive:
        member = data.draw(st.sampled_from(archive.namelist() + ["manifest.json"] * 20))
    position = data.draw(st.integers(0, 10_000))

    def change_json(content):
        node = manifest = json.loads(content)
        while True:
            key = data.draw(
                st.sampled_from(list(node) if isinstance(node, dict) else range(len(node)))
            )
            if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans())):
                node[key] = data.draw(st.sampled_from([None, -1, 10**30, "x", [], {}, [[1]], 0.5]))
                return json.dumps(manifest)
            node = node[key]

    value = data.draw(st.sampled_from([-2, -1, 0, 1, 7, 2**31 - 1]))
    change = change_json if member == "manifest.json" else with_entry(position, value)
    load_or_refuse(rewritten(source, tmp_path_factory.getbasetemp() / "changed", member, change))


def test_a_space_keeps_choices_that_json_lacks(tmp_path):
    space = {
        "lot": Categorical([datetime.date(2024, 3, 1), datetime.date(2024, 4, 2)]),
        "made": Categorical(np.array(["2024-03-01T09:00", "2024-03-02"], "datetime64[ns]")),
        "price": Categorical([decimal.Decimal("1.50"), decimal.Decimal("0.1")]),
        "pair": Categorical([("Bi", 2), ("Sb", 3)]),
        "heat": Real(300, 900),
    }
    original = Campaign(space, maximize="ZT", random_state=0)
    first = original.ask(3)
    assert set(first["made"].dt.year) == {2024}
    loaded = round_trip(original, tmp_path)
    loaded.tell(first, {"ZT": [1, 2, 3]})
    assert loaded.pending.empty
    pd.testing.assert_frame_equal(loaded.ask(3).map(repr), original.ask(3).map(repr))


@pytest.mark.filterwarnings("ignore:Not training on")
def test_a_pool_from_a_database_or_a_workbook_keeps_its_cells(tmp_path):
    pool = X[:8].assign(
        key=[uuid.UUID(int=n) for n in range(8)],
        price=[decimal.Decimal("1.50"), decimal.Decimal("0.1")] * 4,
        start=[datetime.time(9, 30), datetime.time(14)] * 4,
        hold=pd.Series([datetime.timedelta(hours=h) for h in (-1.5, 30)] * 4, X.index[:8], object),
        age=pd.to_timedelta([1, 2] * 4, "D").astype("category"),
        month=pd.period_range("2024-01", periods=2, freq="M").repeat(4),
        band=pd.cut(X["heat"][:8], 3),
    )
    original = Campaign(pool, maximize="ZT", random_state=0)
    first = original.ask(3)
    loaded = round_trip(original, tmp_path)
    loaded.tell(first, {"ZT": [1, 2, 3]})
    assert loaded.pending.empty
    pd.testing.assert_frame_equal(loaded.ask(5).map(repr), original.ask(5).map(repr))
