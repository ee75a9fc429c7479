"""Tables as labs keep them give the clean table, and say what was done to them."""

import bz2
import gzip
import lzma
import re
import warnings
import zipfile

import numpy as np
import odf.opendocument
import odf.table
import odf.text
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import jaxpi
from jaxpi.exceptions import TableWarning
from jaxpi.tables.numerals import readings, split_quantity
from tests.support import as_rows, reactions, save_workbook

CLEAN = reactions()[0]
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
ROWS = as_rows(CLEAN)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab"


def read(path, content=None, **options):
    """The table, and all that was said of it."""
    if content is not None:
        text = content if isinstance(content, str) else content.to_csv(index=False)
        path.write_text(text, "utf-8")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        table = jaxpi.read_table(path, **options)
    assert all(w.category is TableWarning and w.filename == __file__ for w in said)
    return table, " ".join(str(warning.message) for warning in said)


def assert_clean(found, expected=CLEAN):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def spelt(column, pattern):
    return CLEAN.assign(**{column: CLEAN[column].map(pattern.format)})


def with_cells(column, cells, table=CLEAN):
    changed = table.astype({column: object})
    changed.loc[list(cells), column] = list(cells.values())
    return changed


def test_a_clean_file_reads_as_pandas_reads_it_and_nothing_is_said(path):
    table, said = read(path, CLEAN.assign(stirred=CLEAN["temp"] > 60))
    pd.testing.assert_frame_equal(table, pd.read_csv(path))
    assert not said


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (spelt("yield", "{}%"), "in %"),
        (spelt("temp", "{} °C"), "in °C"),
        (with_cells("time", {0: f"{CLEAN['time'][0]} hours"}, spelt("time", "{}h")), "in h"),
        (spelt("yield", "{} ± 1.2"), "± error"),
        (spelt("yield", "({} +/- 1.2) mg/mL"), "in mg/mL"),
        (spelt("yield", "{}% ± 2%"), "± error"),
        (spelt("yield", "{}(3)"), "± error"),
        (spelt("yield", "${}"), r"in \$"),
        (f"{HEADER}\n°C,h,,%\n{BODY}", "temp in °C, time in h, yield in %"),
        (f"{HEADER}\n[degC],[spins],-,[a.u.]\n{BODY}", "time in spins"),
        (f"Conditions,,,Result\n{TEXT}", r"above the header \(row 1\)"),
        (f"temp,time,solvent,\n,,,yield\n{BODY}", "several rows"),
        (f"Exported,today,by,me\n\n{TEXT}", "above the header"),
        (f"{TEXT}\nAll yields by NMR,,,\n", r"remark on a row of its own \(row 25\)"),
        (f"```csv\n{TEXT}```\n", r"remark on a row of its own \(row 25\)"),
        (f"{HEADER},,\n{BODY},,,,,checked\n", r"beside the table, under no name \(row 24\)"),
        (f"{HEADER}\n" + BODY.replace("\n", f"\n{HEADER}\n", 1), r"repeat of the header \(row 3"),
        (with_cells("solvent", {0: CLEAN["solvent"][0].lower() + "."}), "is read as '"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_ordinary_forms_give_the_clean_table(path, content, note):
    table, said = read(path, content)
    assert_clean(table)
    assert re.search(note, said)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(path, pack):
    path.write_bytes(pack(TEXT.encode()))
    assert_clean(read(path)[0])
    path.write_bytes(pack(TEXT.encode())[:-20])
    with pytest.raises(ValueError, match="cannot be unpacked"):
        read(path)


def test_details_of_an_export_above_a_narrow_table(path):
    narrow = CLEAN[["temp", "yield"]]
    assert_clean(read(path, "Operator,AB\nRuns,22\n\n" + narrow.to_csv(index=False))[0], narrow)


def test_a_first_row_without_a_number_is_not_taken_for_a_header(path):
    table = with_cells("yield", {0: "failed"})[["solvent", "yield"]]
    with pytest.raises(ValueError, match="row 2 has 'failed'"):
        read(path, table)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({3: "300 K"}, "mixes units: row 2 has '.* °C', but row 5 has '300 K'"),
        ({3: "rt"}, "row 5 has 'rt'"),
    ],
)
def test_a_column_has_one_unit(path, cells, message):
    table = with_cells("temp", cells, spelt("temp", "{} °C"))
    with pytest.raises(ValueError, match=message):
        read(path, table)
    assert read(path, text=["temp"])[0]["temp"].tolist() == table["temp"].tolist()


def test_percentages_beside_fractions_are_refused(path):
    with pytest.raises(ValueError, match="mixes units"):
        read(path, with_cells("yield", {3: 0.45}, spelt("yield", "{}%")))


@pytest.mark.parametrize("labels", [["3A", "4A"], ["1-butanol", "2-MeTHF"], ["316L", "304L"]])
def test_labels_that_start_with_a_digit_stay_labels(path, labels):
    table = CLEAN.assign(solvent=labels * 11)
    assert_clean(read(path, table)[0], table)


def test_the_advice_for_an_unread_cell_works(path):
    with pytest.raises(ValueError, match="row 3 has '<LOD'") as error:
        read(path, with_cells("yield", {1: "<LOD", 2: ">99", 3: "spilt", 4: "#DIV/0!"}))
    advice = eval(f"dict({str(error.value).rpartition('): ')[2]})")
    table, said = read(path, **advice)
    np.testing.assert_array_equal(table["yield"][1:5], [0, 99, np.nan, np.nan])
    assert "'<LOD' is read as 0 (row 3)" in said


def test_bands_of_numbers_are_offered_as_labels(path):
    table = CLEAN.assign(mesh=np.resize(["<40", "40-60", ">60"], len(CLEAN)))
    with pytest.raises(ValueError, match=r"If the values are labels, use text=\['mesh'\]"):
        read(path, table)
    assert_clean(read(path, text=["mesh"])[0], table)


def test_many_codes_among_numbers_are_offered_as_labels(path):
    codes = [f"{row}BW" if row % 3 == 0 else str(row) for row in range(len(CLEAN))]
    with pytest.raises(ValueError, match=r"If the values are labels, use text=\['grade'\]"):
        read(path, CLEAN.assign(grade=codes))


def test_not_detected_is_missing_until_it_is_said_to_be_zero(path):
    table, said = read(path, with_cells("time", {5: "n.d."}, with_cells("yield", {1: "n.d."})))
    assert np.isnan(table["yield"][1]) and "not detected" in said
    table = read(path, read_as={"yield": {"n.d.": 0}})[0]
    assert table["yield"][1] == 0 and np.isnan(table["time"][5])


@pytest.mark.parametrize("written", [-999, "-999.0", "-999.000", "−999", "-9.99E+02"])
@pytest.mark.parametrize("said", [-999, "-999.00"])
def test_a_number_can_stand_for_a_blank_however_it_is_written(path, written, said):
    table = read(path, with_cells("yield", {1: written, 2: -999.5}), read_as={said: None})[0]
    assert table["yield"].isna().tolist() == [False, True] + [False] * 20


def test_what_is_said_of_a_number_follows_the_files_decimal_mark(path):
    path.write_text("temp;yield\n20;1.000\n40;1,000\n60;2,5\n")
    assert read(path, read_as={"1": 7})[0]["yield"].tolist() == [1000, 7, 2.5]


def test_ditto_marks(path):
    table = CLEAN.sort_values("solvent", ignore_index=True)
    marked = table.assign(solvent=table["solvent"].mask(table["solvent"].duplicated(), '"'))
    assert_clean(read(path, marked)[0], table)


@pytest.mark.parametrize(
    "pair",
    [("Co", "CO"), ("c1ccccc1", "C1CCCCC1"), ("n-methyl", "N-methyl"), ("K2CO3", "K2Co3")],
)
def test_case_that_may_matter_is_kept(path, pair):
    table, said = read(path, CLEAN.assign(solvent=pair * 11))
    assert set(table["solvent"]) == set(pair) and "kept apart" in said
    assert set(read(path, read_as={pair[1]: pair[0]})[0]["solvent"]) == {pair[0]}


@pytest.mark.parametrize(
    "ids",
    [[f"1.{n}" for n in range(1, 23)], [f"{10**18 + n}" for n in range(22)], ["007"] * 22],
)
def test_ids_stay_text(path, ids):
    assert read(path, CLEAN.assign(sample=ids))[0]["sample"].tolist() == ids


def summary(statistic, **label):
    numbers = CLEAN.select_dtypes("number").agg(statistic).round(2).to_dict()
    return pd.DataFrame([numbers | label])


@pytest.mark.parametrize(
    "rows",
    [
        [summary("sum", solvent="Total")[["solvent", "yield"]]],
        [summary("min", solvent="Min"), summary("std", solvent="Std. dev.")],
        [summary("median", temp="median")],
        [summary("sum")],
        [summary("mean", solvent="Average:"), CLEAN[:4]],
    ],
)
def test_summary_rows_are_refused_whichever_column_names_them(path, rows):
    with pytest.raises(ValueError, match=r"Rows? 24.* summar"):
        read(path, pd.concat([CLEAN, *rows]))


@pytest.mark.parametrize("levels", [["min", "max"] * 11, ["FD"] * 21 + ["SD"], ["N", "O"] * 11])
def test_a_level_may_have_the_name_of_a_statistic(path, levels):
    table = CLEAN.assign(solvent=levels)
    assert_clean(read(path, table)[0], table)


def test_merged_ranges_fill_their_cells(path):
    table = CLEAN.sort_values("solvent", ignore_index=True)
    last = 2 + (table["solvent"] == "DMF").sum()
    rows = [["Screen of May"], *as_rows(table)]
    save_workbook(path, rows, ["A1:D1", f"C3:C{last}", f"C{last + 1}:C24"])
    found, said = read(path)
    assert_clean(found, table)
    assert "merged range" in said


@pytest.mark.parametrize(
    ("lower", "names"), [(["yield", "ee"], ["yield", "ee"]), (["NMR", "GC"], ["NMR", "GC"])]
)
def test_a_header_of_two_rows(path, lower, names):
    head = [["temp", "time", "solvent", "Results"], [None, None, None, *lower]]
    body = [[*row, 90] for row in ROWS[1:]]
    save_workbook(path, head + body, ["A1:A2", "B1:B2", "C1:C2", "D1:E1"])
    assert list(read(path)[0]) == ["temp", "time", "solvent", *names]


def test_names_that_repeat_under_two_groups(path):
    head = [[None, "yield", None, "ee"], ["temp", "mean", "sd", "mean", "sd"]]
    save_workbook(path, head + [[t, 2 * t, 1, 3 * t, 2] for t in range(9)], ["B1:C1", "D1:E1"])
    assert list(read(path)[0]) == ["temp", "yield mean", "yield sd", "ee mean", "ee sd"]


def test_side_notes_and_a_sheet_of_notes(path):
    rows = [ROWS[0], [*ROWS[1], None, "checked"], *ROWS[2:], [None] * 6 + ["see book 4"]]
    save_workbook(path, rows, notes=[["Read me"], ["Made on", "Monday"]])
    table, said = read(path)
    assert_clean(table)
    assert "beside the table, under no name (rows 2, 24)" in said and "sheet 'Sheet'" in said


def rewrite_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, re.sub(old, new, content) if "sheet1" in name else content)


def test_a_formula_needs_its_stored_value(path):
    save_workbook(path, as_rows(with_cells("yield", {2: "=40+2"})))
    for stored in (b"<v/>", b"<v>0</v>"):
        rewrite_sheet(path, rb"</f><v ?(/>|></v>)", b"</f>" + stored)
        with pytest.raises(ValueError, match="'yield' has formulas.*D4. Open the workbook"):
            read(path)
    rewrite_sheet(path, rb"</f><v>0</v>", b"</f><v>42</v>")
    assert read(path)[0]["yield"][2] == 42
    rewrite_sheet(path, rb'(<c r="D4")(.*?)<v>42</v>', rb'\1 t="str"\2<v></v>')
    assert np.isnan(read(path)[0]["yield"][2])


def test_errors_percentages_and_hidden_rows_are_not_passed_over(path):
    book = save_workbook(path, CLEAN.assign(**{"yield": CLEAN["yield"] / 100}))
    book.active["D2"].number_format, book.active.row_dimensions[5].hidden = "0.0%", True
    book.save(path)
    assert re.search(r"16% is 0.16.*Hidden rows .*\(row 5\)", read(path)[1])
    book.active["D23"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match="row 23 has '#DIV/0!'"):
        read(path)


def test_an_error_cell_with_no_text_is_not_a_blank(path):
    book = save_workbook(path, CLEAN)
    book.active["D23"] = "#DIV/0!"
    book.save(path)
    with zipfile.ZipFile(path) as whole:
        members = {name: whole.read(name) for name in whole.namelist()}
    with zipfile.ZipFile(path, "w") as changed:
        for name, content in members.items():
            changed.writestr(name, content.replace(b"#DIV/0!", b""))
    with pytest.raises(ValueError, match="row 23 has '#VALUE!'"):
        read(path)


def test_a_stray_cell_far_away_is_an_error_and_not_a_crash(path):
    book = save_workbook(path, CLEAN)
    book.active["XFD1000000"] = "x"
    book.save(path)
    with pytest.raises(ValueError, match="reaches XFD1000000"):
        read(path)


MERGED = CLEAN.assign(solvent="DMF")


def test_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for (row, column), cell in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(row, column, cell)
    sheet.write_merge(1, 22, 2, 2, "DMF")
    book.save(str(path))
    assert_clean(read(path)[0], MERGED)
    sheet.row(22).set_cell_error(3, "#DIV/0!")
    book.save(str(path))
    with pytest.raises(ValueError, match="row 23 has '#DIV/0!'"):
        read(path)


def test_ods(path):
    def save(last):
        book, sheet = odf.opendocument.OpenDocumentSpreadsheet(), odf.table.Table(name="data")
        for number, values in enumerate(ROWS):
            row = odf.table.TableRow(parent=sheet)
            for column, value in enumerate(values):
                if column == 2 and number > 1:
                    odf.table.CoveredTableCell(parent=row)
                elif isinstance(value, str):
                    spans = {"numberrowsspanned": 22} if number else {}
                    cell = odf.table.TableCell(parent=row, valuetype="string", **spans)
                    odf.text.P(parent=cell, text="DMF" if number else value)
                elif (number, column) == (22, 3) and last:
                    odf.table.TableCell(parent=row, **last)
                else:
                    odf.table.TableCell(parent=row, valuetype="float", value=value)
        book.spreadsheet.addElement(sheet)
        book.save(str(path))

    save(None)
    assert_clean(read(path)[0], MERGED)
    save({"formula": "of:=1+1"})
    with pytest.raises(ValueError, match="no stored value, such as D23"):
        read(path)


@given(
    st.floats(-1e9, 1e9).map(lambda value: round(value, 4)),
    st.sampled_from(["{}", "{} K", "{}°C", "{} ± 0.5", "{} ± 0.5 mol/L", "{} mmol g-1 h-1"]),
)
def test_a_quantity_keeps_its_number(value, pattern):
    assert readings(split_quantity(pattern.format(value)).number)["."] == value


def test_only_a_square_or_a_cube_is_a_bare_power():
    assert [split_quantity(f"2 {unit}").unit for unit in ("cm3", "s-1", "m^4")] == [
        "cm3",
        "s-1",
        "m^4",
    ]
    assert split_quantity("1988F4") is None


def test_powers_of_ten():
    assert [readings(t)["."] for t in ("1.2×10^-3", "1.2 x 10⁻³", "１２")] == [1.2e-3, 1.2e-3, 12]
