import functools
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpi
from jaxpi.tables.files import table_file as table
from tests.support import lab_table

X, y = lab_table()
POOL = lab_table(200, seed=1)[0]
SUGGEST = ["suggest", "measured.csv", "pool.csv", "--goal", "ZT > 1.7", "--goal", "1.5 < kappa < 3"]
FIT = ["fit", "measured.csv", "--outputs", "ZT", "kappa", "-o", "model.jaxpi"]
PREDICT = ["predict", "model.jaxpi", "pool.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.join(y).assign(id=[f"m{i}" for i in X.index]).to_csv("measured.csv", index=False)
    POOL.assign(id=[f"{i:04}" for i in POOL.index]).iloc[:, ::-1].to_csv("pool.csv", index=False)


def parsed(output):
    return pd.read_csv(io.StringIO(output.out), dtype={"id": str})


def test_suggest_gives_the_librarys_answer(run):
    output = run(*SUGGEST, "--top", "5", "--seed", "3")
    model = jaxpi.Campaign.default_estimator().set_params(random_state=3).fit(X, y)
    found = parsed(output)
    rows = POOL.iloc[found["id"].astype(int)]
    chances = model.predict_probability(POOL, {"ZT": (1.7, None), "kappa": (1.5, 3)})
    np.testing.assert_array_equal(found["row"], rows.index + 2)
    np.testing.assert_allclose(found["probability"], chances[rows.index], rtol=1e-3)
    assert found["probability"].is_monotonic_decreasing
    assert found["probability"].min() > np.quantile(chances, 0.9)
    low = model.predict_distribution(rows).interval(0.95)[0][:, 0]
    np.testing.assert_allclose(found["ZT low"], low, rtol=1e-4)
    assert "Inputs (4): heat, dopant, annealed, load\nOutputs (2): ZT, kappa\nIds: id" in output.err
    assert "95% interval" in run(*SUGGEST, "--format", "table").out
    assert len(json.loads(run(*SUGGEST, "--format", "json").out)) == 10


@pytest.mark.slow
def test_batches_objectives_and_pending_rows(run):
    command = [*SUGGEST[:3], "--maximize", "ZT", "--goal", "kappa < 2.5", "--batch", "3"]
    run(*command, "-o", "first.csv")
    first, second = (
        pd.read_csv("first.csv", dtype={"id": str}),
        parsed(run(*command, "--pending", "first.csv")),
    )
    assert len({*first["id"], *second["id"]}) == 6
    assert first["ZT mean"][0] > 1.6 and first["expected improvement"][0] > 0


@pytest.mark.usefixtures("quick_default")
def test_measured_candidates_are_skipped(run):
    pd.concat([X, POOL[:4]]).to_csv("pool.csv", index=False)
    output = run(*SUGGEST)
    assert sorted(parsed(output)["row"]) == [82, 83, 84, 85] and "Skipped 80" in output.err


@pytest.mark.parametrize(
    ("suffix", "reader"),
    [
        ("csv", pd.read_csv),
        ("tsv", pd.read_table),
        ("json", pd.read_json),
        ("xlsx", functools.partial(pd.read_excel, engine="openpyxl")),
        ("parquet", pd.read_parquet),
    ],
)
def test_fit_then_predict_in_chunks(run, monkeypatch, suffix, reader):
    monkeypatch.setattr(table, "_CELLS_IN_A_CHUNK", 1)
    run(*FIT)
    run(*PREDICT, "-o", f"out.{suffix}")
    np.testing.assert_allclose(
        reader(f"out.{suffix}")[["ZT mean", "kappa mean"]],
        jaxpi.load("model.jaxpi").predict(POOL),
        rtol=1e-4,
    )


@pytest.mark.usefixtures("quick_default")
def test_labels_in_parquet_are_read_as_in_text(run, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_IN_A_CHUNK", 1)
    pool = POOL.astype({"dopant": object}).sort_values("dopant", ignore_index=True)
    pool.loc[[3, 70, 71, 190], "dopant"] = [None, "Xx", '"', pool["dopant"][190].lower()]
    pool = pool.rename(columns={"dopant": "Dopant "})
    pool.to_csv("pool.csv", index=False)
    # Each group of rows has a dictionary of its own.
    pool.to_parquet("pool.parquet", row_group_size=50)
    run(*FIT)
    for command in (PREDICT, [*SUGGEST, "--top", "150"]):
        stored = [word.replace("pool.csv", "pool.parquet") for word in command]
        text, columns = run(*command), run(*stored, "-o", "out.parquet")
        found, expected = pd.read_parquet("out.parquet"), parsed(text)
        pd.testing.assert_frame_equal(
            found.drop(columns="row").astype({"dopant": object}).fillna(""),
            expected.drop(columns="row").fillna(""),
            check_dtype=False,
        )
        assert found["dopant"].dtype == "string" and "has 'Xx'" in columns.err


@pytest.mark.usefixtures("quick_default")
def test_text_that_looks_like_a_formula_stays_text(run):
    notes = ["=1+1", "+x", "-x", "@x", "-1.5"]
    POOL[:5].assign(**{"=note": notes, "load": -0.5}).to_csv("pool.csv", index=False)
    run(*FIT)
    found = parsed(run(*PREDICT))
    assert (
        found["'=note"].tolist() == ["'=1+1", "'+x", "'-x", "'@x", "-1.5"]
        and (found["load"] == -0.5).all()
    )
    run(*PREDICT, "-o", "out.xlsx")
    cells = openpyxl.load_workbook("out.xlsx").active["B"]
    assert [(c.value, c.data_type) for c in cells] == [
        *((t, "s") for t in ["=note", *notes[:4]]),
        (-1.5, "n"),
    ]


def test_a_failed_run_leaves_the_output_as_it_was(run, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_IN_A_CHUNK", 1)
    run(*FIT)
    Path("out.csv").write_text("old")
    with Path("pool.csv").open("a") as file:
        file.write("x,oops,True,Bi,500\n")
    assert (
        "pool.csv: Column 'load' holds numbers, but row 202"
        in run(*PREDICT, "-o", "out.csv", status=1).err
    )
    assert Path("out.csv").read_text() == "old" and not list(Path().glob(".jaxpi*"))


def test_notes_and_dates_are_not_inputs_and_a_row_of_totals_is_refused(run):
    X.join(y).assign(Remarks="ok", made="15.01.2024").to_csv("measured.csv", index=False)
    assert "Ids: Remarks, made\nCategorical inputs: dopant" in run(*FIT).err
    with Path("measured.csv").open("a") as file:
        file.write("Total,,,40,90,180,,\n")
    assert "Row 82 is a summary" in run(*FIT, status=1).err


@pytest.mark.slow
def test_check_compares_calibrations_and_draws(run):
    output = run("check", "measured.csv", "--outputs", "ZT", "kappa")
    assert set(parsed(output)["calibration"]) == {"student", "quantile", "likelihood", "constant"}
    assert "widest quarter" in output.err and "came true" in output.err
    assert "can be trusted" in output.err and Path("measured-check.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SUGGEST[:3], "--goal"),
        ([*SUGGEST, "--read-as", "x"], "TEXT=VALUE"),
        ([*SUGGEST, "--goal", "kapa < 3"], "Did you mean 'kappa'"),
        (["suggest", "absent.csv", *SUGGEST[2:]], "absent.csv: No such file"),
        ([*SUGGEST, "-o", "pool.csv"], "is an input"),
        ([*SUGGEST, "-o", "nowhere/out.csv"], "folder that exists"),
        ([*SUGGEST, "--inputs", "ZT"], "both an input and an output"),
        (["fit", "measured.csv", "-o", "model.jaxpi"], "--outputs"),
        (["fit", "measured.csv", "--outputs", "dopant", "-o", "model.jaxpi"], "row 2 has 'Bi'"),
        (["predict", "measured.csv", "pool.csv"], "not a jaxpi file"),
    ],
)
def test_mistakes_get_one_line(run, arguments, message):
    last = run(*arguments, status=1).err.splitlines()[-1]
    assert last.startswith("jaxpi: error: ") and message in last


def test_help_has_an_example_and_loads_nothing_slow():
    for command in ([], ["suggest"], ["fit"], ["predict"], ["check"], ["demo"], ["study"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "jaxpi", *command, "--help"],
            capture_output=True,
            text=True,
            check=True,
        )
        assert "example:\n  jaxpi" in done.stdout and "numpy" not in done.stderr


def test_demo(run):
    lines = run("demo", "--candidates", "120000").out.splitlines()
    chances = [float(line.split()[-1]) for line in lines[-10:]]
    assert (
        "120,000 candidates" in lines[1]
        and chances == sorted(chances, reverse=True)
        and chances[0] > 0.3
    )


@pytest.mark.usefixtures("quick_default")
def test_the_raw_mpea_table(data_dir, run):
    raw, strength = str(data_dir / "MPEA_dataset.csv"), "PROPERTY: YS (MPa)"
    inputs = [
        "PROPERTY: Processing method",
        r"PROPERTY: Test temperature ($^\circ$C)",
        r"PROPERTY: Calculated Density (g/cm$^3$)",
    ]
    run("fit", raw, "--inputs", *inputs, "--outputs", strength, "PROPERTY: HV", "-o", "model.jaxpi")
    found = parsed(run("predict", "model.jaxpi", raw))
    assert len(found) == 1545 and found[strength].corr(found[f"{strength} mean"]) > 0.7
