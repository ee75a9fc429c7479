"""The commands on tables as labs keep them. Where one gives advice, the test follows it."""

import io
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpi
from jaxpi.tables.files import table_file
from tests.support import as_rows, reactions, save_workbook

pytestmark = pytest.mark.usefixtures("quick_default")

MEASURED, POOL = reactions()
INPUTS = list(POOL)
SHEET = pd.concat([MEASURED, POOL], ignore_index=True)


def parsed(output):
    return pd.read_csv(io.StringIO(output.out)).drop(columns="row")


def assert_same(output, expected):
    pd.testing.assert_frame_equal(parsed(output)[list(parsed(expected))], parsed(expected))


def with_yields(cells, table=MEASURED):
    changed = table.astype({"yield": object})
    changed.loc[list(cells), "yield"] = list(cells.values())
    return changed


@pytest.mark.parametrize("blank", ["", "Pending", "tbd"])
@pytest.mark.parametrize("second", [None, "m.csv", "copy"])
def test_one_sheet_gives_what_two_files_give(suggest, blank, second):
    sheet = with_yields(dict.fromkeys(range(22, 30), blank), SHEET)
    output = suggest(sheet, sheet if second == "copy" else second)
    assert_same(output, suggest())
    assert "no result yet: rows 24, 25" in output.err


def test_a_second_round_on_one_sheet(suggest, run):
    save_workbook("lab.xlsx", SHEET.assign(ee=SHEET["yield"] * 0 + 90))
    row = pd.read_csv(io.StringIO(suggest("lab.xlsx", None).out))["row"][0]
    book = openpyxl.load_workbook("lab.xlsx")
    book.active[f"D{row}"], book.active[f"E{31 if row < 31 else 30}"] = 80, 91
    book.save("lab.xlsx")
    output = suggest("lab.xlsx", None)
    assert row not in pd.read_csv(io.StringIO(output.out))["row"].tolist()
    assert "Rows: 23 of 23 used" in output.err and "Not used: ee" in output.err
    assert "waiting for a result" in suggest(MEASURED, None, status=1).err


def test_a_finished_experiment_with_no_number_is_not_a_candidate(suggest):
    output = suggest(
        with_yields({22: "n.d.", 23: "spilt"}, SHEET), None, "--read-as", "spilt=blank"
    )
    assert len(parsed(output)) == 6 and "no result in rows 24, 25" in output.err


def test_the_candidates_may_follow_a_flag(suggest, run):
    clean = suggest()
    assert run("suggest", "m.csv", "--seed", "0", "c.csv", "--maximize", "yield") == clean


def test_each_file_names_its_sheet(suggest):
    save_workbook("book.xlsx", MEASURED, **{"to do": POOL})
    assert "book.xlsx:Sheet" in suggest("book.xlsx", "book.xlsx", status=1).err
    assert_same(suggest("book.xlsx:Sheet", "book.xlsx:to do"), suggest())
    assert_same(suggest("book.xlsx", "book.xlsx:to do", "--sheet", "Sheet"), suggest())


@pytest.mark.parametrize("files", [(MEASURED, POOL), (SHEET, None)])
@pytest.mark.parametrize(("goal", "most"), [("temp < 90", 70), ("temp <= 90", 90)])
def test_a_goal_on_an_input_is_a_limit(suggest, files, goal, most):
    output = suggest(*files, "--goal", goal)
    found = parsed(output)
    assert len(found) == (POOL["temp"] <= most).sum() and found["temp"].max() == most
    assert "temp mean" not in found and f"Limits: {goal}." in output.err


def test_limits_without_an_objective_and_on_a_column_only_candidates_have(run):
    SHEET.to_csv("lab.csv", index=False)
    found = parsed(run("suggest", "lab.csv", "--goal", "yield > 50", "--goal", "time < 6"))
    assert found["time"].max() < 6 and found["probability"].is_monotonic_decreasing
    POOL.assign(price=range(8)).to_csv("c.csv", index=False)
    MEASURED.to_csv("m.csv", index=False)
    command = ["suggest", "m.csv", "c.csv", "--maximize", "yield", "--goal"]
    assert sorted(parsed(run(*command, "price < 3"))["price"]) == [0, 1, 2]
    assert "None of the 8 candidates" in run(*command, "temp > 500", status=1).err


def test_a_back_test_still_predicts(suggest):
    measured = MEASURED.assign(cost=MEASURED["time"] * 2.0)
    output = suggest(measured, POOL.assign(**{"yield": 1, "cost": 99}), "--goal", "cost < 8")
    assert "cost mean" in parsed(output) and len(parsed(output)) == 8


@pytest.mark.slow
def test_an_input_that_is_a_result(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((40, 13)).round(2)).add_prefix("x")
    table["strength"] = (80 * table["x0"] + 30 * table["x1"]).round()
    table["hardness"] = 3 * table["strength"] + rng.integers(9, size=40)
    table.to_csv("m.csv", index=False)
    table.assign(strength=None, hardness=None).to_csv("c.csv", index=False)
    fit = ["fit", "m.csv", "--outputs", "strength", "-o", "model"]
    assert "x11, x12, hardness\n" in run(*fit).err
    assert (
        "'hardness' as an input, but it is blank" in run("predict", "model", "c.csv", status=1).err
    )

    for order in (list(table), ["hardness", *table.columns[:-1]]):
        table[order].to_csv("m.csv", index=False)
        said = run("check", "m.csv", "--outputs", "strength").err
        assert re.findall("input '(.*?)' looks like another result", said) == ["hardness"]
        assert "Do not trust" in said
    assert "looks like" not in run(*fit, *re.search(r"with (--ids \w+)", said)[1].split()).err
    assert len(parsed(run("predict", "model", "c.csv"))) == 40


@pytest.mark.parametrize("column", ["yield", "time"])
def test_formulas_with_no_value_stop_the_run(suggest, column):
    save_workbook("m.xlsx", MEASURED.assign(**{column: "=1+1"}))
    assert "Open the workbook" in suggest("m.xlsx", status=1).err


def test_a_formula_in_a_column_that_is_not_needed_does_not(suggest):
    save_workbook("m.xlsx", MEASURED.assign(dose="=1+1"))
    assert_same(suggest("m.xlsx", POOL, "--ids", "dose"), suggest())


@pytest.mark.parametrize("text", ["n.d.", "<LOD", "-"])
def test_the_advice_makes_a_cell_zero(suggest, text):
    table = with_yields({1: text, 7: text})
    said = suggest(table, status=int(text == "<LOD")).err
    assert text == "<LOD" or "Rows: 20 of 22 used. There is no result in rows 3, 9." in said
    advice = shlex.split(re.search(r"--read-as.*?=0'?", said)[0])
    assert_same(suggest(table, POOL, *advice), suggest(with_yields({1: 0, 7: 0})))


def test_a_counter_is_an_id_and_its_measured_row_is_skipped(suggest):
    pool = pd.concat([MEASURED[INPUTS][:1], POOL]).assign(Reaction_No=range(23, 32))
    output = suggest(MEASURED.assign(Reaction_No=range(1, 23)), pool)
    assert_same(output, suggest())
    assert "Ids: Reaction_No" in output.err


def test_an_unknown_counter_is_questioned(suggest):
    files = MEASURED.assign(k=range(22)), POOL.assign(k=range(22, 30))
    assert "leave it out with --ids k" in suggest(*files).err
    assert_same(suggest(*files, "--ids", "k"), suggest())


def in_unit(table, unit):
    return table.assign(temp=table["temp"].astype(str) + unit)


def test_units_must_agree_between_files(suggest, run):
    assert_same(suggest(in_unit(MEASURED, " °C"), in_unit(POOL, "C")), suggest())
    assert "mixes units" in suggest(in_unit(MEASURED, " °C"), in_unit(POOL, " K"), status=1).err
    run("fit", "m.csv", "--outputs", "yield", "-o", "model")
    assert "it is in °C, but row 2 has" in run("predict", "model", "c.csv", status=1).err


def test_a_goal_on_a_workbooks_percentages(suggest):
    book = save_workbook("m.xlsx", MEASURED.assign(**{"yield": MEASURED["yield"] / 100}))
    book.active["D2"].number_format = "0%"
    book.save("m.xlsx")
    assert (
        "Write the goal with 50%" in suggest("m.xlsx", POOL, "--goal", "yield > 50", status=1).err
    )
    assert_same(*(suggest("m.xlsx", POOL, "--goal", f"yield > {g}") for g in ("50%", "0.5")))


def test_names_and_labels_in_another_case(suggest):
    pool = POOL.assign(solvent=POOL["solvent"].str.lower()).rename(columns=str.upper)
    output = suggest(MEASURED, pool)
    assert_same(output, suggest())
    assert "'TEMP' is read as 'temp'" in output.err and "'dmf' is read as 'DMF'" in output.err


def test_a_missing_input_lists_every_column_that_the_file_has(suggest):
    pool = POOL.drop(columns="solvent").assign(id=range(len(POOL)))
    said = suggest(MEASURED, pool, "--inputs", *INPUTS, status=1).err
    assert f"no column 'solvent'. The names are {', '.join(map(repr, pool))}." in said


@pytest.mark.parametrize("limit", [(), ("--goal", "sieve < 2.2")])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("name", ["c.xlsx", "c.parquet", "padded.csv"])
def test_a_category_that_is_a_number_is_one_in_any_file(suggest, name, decimal, limit):
    sieves = [0.5, 1.0, 2.0, 2.5] * 6
    measured, pool = MEASURED.assign(sieve=sieves[:22]), POOL.assign(sieve=sieves[:8])
    options = "--categorical", "sieve", *limit
    expected = parsed(suggest(measured, pool, *options))
    measured.to_csv("m.csv", index=False, sep=";", decimal=decimal)
    pool.to_excel("c.xlsx", index=False)
    pool.to_parquet("c.parquet")
    pool.assign(sieve=pool["sieve"].map("{:.2f}".format)).to_csv("padded.csv", index=False)
    output = suggest("m.csv", name, *options)
    assert "never seen" not in output.err and len(expected) == (6 if limit else 8)
    np.testing.assert_allclose(parsed(output)["yield mean"], expected["yield mean"])


@pytest.mark.parametrize(
    ("lots", "written"),
    [
        (np.float32([0.1, 0.7]), "next.csv"),
        (np.array([1 / 7, 0.1 + 0.2]), "next.xlsx"),
        (pd.to_datetime(["2024-03-01", "2024-04-02"]), "next.csv"),
    ],
    ids=["float32", "17 digits", "dates"],
)
@pytest.mark.parametrize("seen", [True, False], ids=["measured", "new"])
def test_a_category_is_known_in_each_files_spelling_of_its_value(suggest, lots, written, seen):
    POOL.assign(lot=np.tile(lots, 4)).to_parquet("c.parquet")
    measured = MEASURED.assign(lot=np.tile(lots if seen else ["a", "b"], 11))
    command = measured, "c.parquet", "--categorical", "lot"
    assert ("never seen" not in suggest(*command, "--top", "5", "-o", written).err) == seen
    assert "Candidates: 3 of 8 ranked" in suggest(*command, "--pending", written).err


@pytest.mark.parametrize(
    ("known", "new"),
    [
        (["1.1", "1.9"], "1.10"),
        (["07", "7"], "007"),
        (["1500", "2"], "1,500"),
        (["1709251200.000001", "2"], "1709251201.000001"),
        (["2024-03-01", "2024-13-01"], "2024-03-01 09:00"),
    ],
)
def test_a_number_that_could_be_another_label_stays_new(suggest, known, new):
    files = MEASURED.assign(lot=known * 11), POOL.assign(lot=new)
    assert f"'lot' has {new!r}" in suggest(*files, "--categorical", "lot").err


def test_durations_that_are_taken_for_categories_are_pointed_out(suggest):
    sheet = SHEET.assign(
        hold_time=["0:30:00", "1 day, 6:00:00"] * 15, mix=["80:10:10", "1:20"] * 15
    )
    assert re.findall("the times in '(.*?)'", suggest(sheet, None).err) == ["hold_time"]


def test_a_model_fitted_on_times_in_python_reads_a_files_dates(run):
    days = pd.date_range("2024-03-08", periods=30)
    X, pool = MEASURED[INPUTS].assign(made=days[:22]), POOL.assign(made=days[14:22])
    model = jaxpi.ForestRegressor(random_state=0).fit(X, MEASURED[["yield"]])
    jaxpi.save(model, "model.jaxpi")
    pool.to_csv("c.csv", index=False)
    pool.assign(made=pool["made"].map(pd.Timestamp.timestamp)).to_excel("c.xlsx", index=False)
    np.testing.assert_array_equal(model.predict(jaxpi.read_table("c.csv")), model.predict(pool))
    in_figures = pool.assign(made=pool["made"].dt.strftime("%Y%m%d"))
    np.testing.assert_array_equal(model.predict(in_figures), model.predict(pool))
    for name in ("c.csv", "c.xlsx"):
        found = parsed(run("predict", "model.jaxpi", name))["yield mean"]
        np.testing.assert_allclose(found, np.ravel(model.predict(pool)))


def test_proposals_are_known_again_though_their_text_was_kept_from_being_a_formula(suggest):
    groups = ["-OH", "+"] * 15
    files = [table.assign(**{"-R": groups[: len(table)]}) for table in (MEASURED, POOL)]
    suggest(*files, "--top", "3", "-o", "next.csv")
    assert "'-OH" in set(pd.read_csv("next.csv")["'-R"])
    assert "Candidates: 5 of 8 ranked" in suggest(*files, "--pending", "next.csv").err


def test_cobalt_is_not_carbon_monoxide(suggest):
    said = suggest(MEASURED.assign(Co=0.5), POOL.assign(CO=0.5), status=1).err
    assert "no column 'Co'" in said
    with_metal = MEASURED.assign(solvent=["Co", "Ni"] * 11)
    assert "never seen" in suggest(with_metal, POOL.assign(solvent="CO")).err


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%Y%m%d"])
def test_dates_are_ids_unless_named(suggest, form):
    days = pd.date_range("2024-03-08", periods=15).repeat(2).strftime(form)
    files = MEASURED.assign(date=days[:22]), POOL.assign(date=days[22:])
    assert_same(suggest(*files), suggest())
    said = suggest(*files, "--inputs", *INPUTS, "date").err
    assert "Inputs (4)" in said and "Categorical inputs: solvent\n" in said


@pytest.mark.parametrize("options", [["--top", "8"], ["--batch", "8"]])
def test_each_candidate_comes_once(suggest, monkeypatch, options):
    monkeypatch.setattr(table_file, "_CELLS_IN_A_CHUNK", 1)
    output = suggest(MEASURED, pd.concat([POOL] * 20), *options)
    assert len(parsed(output).drop_duplicates(INPUTS)) == 8 and "an earlier candidate" in output.err


def test_the_terminal_shows_every_condition_in_80_columns(suggest, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    more = {f"additive {n}": 1234.5678 for n in range(6)} | {"note": "Fe0.61" * 11}
    text = suggest(MEASURED.assign(**more), POOL.assign(**more), "--format", "table").out
    assert max(map(len, text.splitlines())) <= 80
    assert all(text.count(f"{name}: {value}") == 8 for name, value in more.items())


@pytest.mark.parametrize(
    "ids", [[f"1.{n}" for n in range(5, 13)], [str(10**18 + n) for n in range(8)], list("12345678")]
)
def test_ids_stay_text_in_a_workbook(suggest, ids):
    suggest(MEASURED, POOL.assign(id=ids), "-o", "out.xlsx")
    header, *cells = (cell.value for cell in openpyxl.load_workbook("out.xlsx").active["B"])
    assert header == "id" and sorted(cells) == sorted(ids)


def test_suggest_passes_on_a_verdict_of_distrust(suggest):
    assert "Do not trust" not in suggest().err
    assert "Do not trust" in suggest(MEASURED[:12]).err
    twice = pd.concat([MEASURED, MEASURED.assign(**{"yield": MEASURED["yield"] + 1})])
    assert "Fit with groups" in suggest(twice).err
    said = suggest(twice, POOL, "--groups", *INPUTS).err
    assert "Fit with groups" not in said and "Inputs (3)" in said


def test_blank_inputs_and_empty_candidates_are_told(suggest):
    measured = MEASURED.assign(solvent=MEASURED["solvent"].mask(MEASURED.index < 2))
    save_workbook("c.xlsx", [*as_rows(POOL.assign(id=list("abcdefgh"))), [None] * 3 + ["i"]])
    said = suggest(measured, "c.xlsx").err
    assert "'solvent': the model takes a blank as unknown (rows 2, 3)" in said
    assert "Candidates: 8 of 9 ranked" in said and "Skipped 1 with no inputs (row 10)" in said


def test_a_row_of_dashes_is_no_candidate_unless_a_dash_means_something(suggest):
    pool = pd.concat([pd.DataFrame([dict.fromkeys(POOL, "-")]), POOL])
    output = suggest(MEASURED, pool)
    assert_same(output, suggest())
    assert "Skipped 1 with no inputs (row 2)" in output.err and "never seen" not in output.err
    neat = MEASURED.assign(solvent=MEASURED["solvent"].mask(MEASURED.index < 5, "-"))
    assert "9 of 9 ranked" in suggest(neat, pool).err
    assert "9 of 9 ranked" in suggest(MEASURED, pool, "--read-as=-=0").err


@pytest.mark.parametrize("fill", [-999, 999.9])
def test_a_candidates_fill_value_is_named_and_the_advice_blanks_it(suggest, fill):
    unknown = POOL.index % 4 == 0
    pool = POOL.assign(temp=POOL["temp"].mask(unknown, fill))
    note = re.search(
        rf"'temp': {fill} is read as a number \(rows 2, 6\).* use (.*)\.",
        suggest(MEASURED, pool).err,
    )
    mended = suggest(MEASURED, pool, *shlex.split(note[1]))
    assert "as a number" not in mended.err
    assert mended.out == suggest(MEASURED, POOL.assign(temp=POOL["temp"].mask(unknown))).out


def test_candidates_in_another_unit_are_pointed_out_once(suggest):
    assert "one unit" not in suggest(MEASURED, POOL).err
    said = suggest(MEASURED, POOL.assign(time=60 * POOL["time"])).err
    assert said.count("'time' is from 1 to 6 in the measurements, but from 60 to 360") == 1
    assert "a guess" not in said


def test_a_saved_model_points_out_another_unit(run):
    MEASURED.to_csv("m.csv", index=False)
    POOL.assign(temp=POOL["temp"] + 273).to_csv("c.csv", index=False)
    run("fit", "m.csv", "--outputs", "yield", "-o", "model.jaxpi")
    assert run("predict", "model.jaxpi", "c.csv").err.count("both are in one unit") == 1
    POOL.assign(time=60 * POOL["time"]).to_csv("c.csv", index=False)
    said = run("predict", "model.jaxpi", "c.csv").err
    assert "one unit" in said and "a guess" not in said


def test_a_goal_in_percent_for_results_in_fractions_is_pointed_out(suggest):
    fractions = MEASURED.assign(**{"yield": MEASURED["yield"] / 100})
    assert "maximize 'yield' instead" in suggest(fractions, POOL, "--goal", "yield > 80").err


def test_an_objective_that_the_candidates_have_is_an_input_too(suggest, run):
    measured = MEASURED[MEASURED["temp"] > 50]
    failed = pd.concat([measured, POOL[:1]])
    found = suggest(failed, POOL, "--minimize", "temp")
    assert "Inputs (3): temp, time, solvent" in found.err and "already have" not in found.err
    assert f"{len(measured)} of {len(failed)} used" in found.err and "too, so" not in found.err
    table = parsed(found)
    assert all((table[f"temp {part}"] == table["temp"]).all() for part in ("mean", "low", "high"))
    # The row at 50 has the least yield, so only its temperature puts it ahead of the one at 70.
    assert table["temp"][table["yield mean"].idxmin()] == 50 and "cannot beat" not in found.err
    assert table["temp"][table["temp"] <= 70].tolist() == [50, 70]
    spent = run(
        "suggest",
        "m.csv",
        "c.csv",
        "--minimize=temp",
        "--goal=temp>50",
        "--goal=yield>60",
        "--format=table",
    )
    assert "cannot beat that" in spent.err and "temp (" not in spent.out
    limited = suggest(MEASURED, POOL, "--minimize", "temp", "--goal", "temp < 90")
    assert set(parsed(limited)["temp"]) == {50, 70}
    forced = suggest(MEASURED, POOL, "--minimize", "temp", "--outputs", "temp")
    assert "Inputs (2)" in forced.err and "already have temp" in forced.err
    assert "Inputs (2)" in suggest(MEASURED, POOL.assign(temp=0), "--minimize", "temp").err


def test_a_blank_amount_may_mean_none(suggest):
    blanked = {name: MEASURED[name].mask(MEASURED.index < 2) for name in ("time", "solvent")}
    said = suggest(MEASURED.assign(**blanked)).err
    assert "'time': the model takes a blank as unknown (rows 2, 3). If it means none" in said
    assert said.count("write 0") == 1


def test_picks_that_happen_to_share_a_blank_are_no_sign_of_a_leak(suggest):
    promising = pd.DataFrame({"temp": np.nan, "time": [5, 5.5, 6, 6.5], "solvent": "DMF"})
    poor = pd.DataFrame({"temp": np.arange(21, 31), "time": 1, "solvent": "Toluene"})
    output = suggest(MEASURED, pd.concat([promising, poor]), "--top", "4")
    assert parsed(output)["temp"].isna().all() and "blank in every row" not in output.err
