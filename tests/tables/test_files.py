import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxpi.tables.files import table_file as table
from jaxpi.tables.files.opening import open_table
from jaxpi.tables.files.options import ReadOptions

CLEAN = pd.DataFrame(
    {"id": ["007", "b, c", "café"], "size (µm)": [1234.5, -0.25, np.nan], "n": [1.0, 2.0, 3.0]}
)
TEXT = 'id,size (µm),n\n007,1234.5,1\n"b, c",-0.25,2\ncafé,,3\n'
SEMICOLONS = "id;size (µm);n\n007;1234,5;1\nb, c;-0,25;2\ncafé;;3\n"


def read(path, numeric=("size (µm)", "n"), **options):
    with open_table(path, ReadOptions(**options, as_flags=True)) as file:
        return pd.concat(file.chunks(numeric))


def assert_clean(found):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), CLEAN, check_dtype=False)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(path, encoding):
    path.write_bytes(TEXT.encode(encoding))
    assert_clean(read(path))


@pytest.mark.parametrize(
    "text",
    [
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        SEMICOLONS.replace("1234,5", "1.234,5"),
        SEMICOLONS.replace("1234,5", "1\u202f234,5").replace("-", "−"),
        "Results, final;;\n;;\n" + SEMICOLONS,
        TEXT.replace("1234.5", '"1,234.5"'),
        TEXT.replace("1234.5", "1.2345E+03").replace(",,", ",n/a,"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",\n"),
        TEXT.replace("\n", "\n\n,,\n"),
        TEXT.replace(",n", ", n ").replace(",1\n", ", 1 \n"),
        "Results of May\n\n" + TEXT,
        "Results, May\n" + TEXT,
    ],
)
def test_spellings_and_layouts(path, text):
    path.write_text(text, "utf-8", newline="")
    assert_clean(read(path))


def test_workbooks_and_parquet(path):
    book = openpyxl.Workbook()
    rows = CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()
    for row in [["A title"], [], list(CLEAN), *rows]:
        book.active.append(row)
    book.create_sheet("empty")
    book.save(path)
    assert_clean(read(path))
    book["empty"].append(["notes"])
    book.save(path)
    assert_clean(read(path))
    for row in [list(CLEAN), *rows]:
        book["empty"].append(row)
    book.save(path)
    with pytest.raises(ValueError, match="--sheet"):
        read(path)
    assert_clean(read(path, sheet="Sheet"))
    CLEAN.set_axis([5, 9, 2]).to_parquet(path)
    assert_clean(read(path))


def test_types_do_not_change_between_chunks(path, monkeypatch):
    monkeypatch.setattr(table, "_CELLS_IN_A_CHUNK", 1)
    path.write_text("id,n\n" + "01,1\n" * 300 + "x,-\n")
    found = read(path, ["n"])
    assert found["id"].tolist() == ["01"] * 300 + ["x"] and found["n"].dtype == float
    path.write_text("id,n\n" + "01,1\n" * 300 + "\nx,<0.1\n")
    with pytest.raises(ValueError, match="'n' holds numbers, but row 303 has '<0.1'"):
        read(path, ["n"])


def test_an_ambiguous_number_asks_for_the_decimal_mark(path):
    path.write_text("id;n\na;1,234\nb;7\n")
    with pytest.raises(ValueError, match="row 2: '1,234' could be 1234 or 1.234"):
        read(path, ["n"])
    assert [read(path, ["n"], decimal=mark)["n"].iloc[0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,n\nx,1\ny,1,5\nz,2\nw,3\n", "Row 3 has a cell outside"),
        (b"n,n\n1,2\n", "called 'n'"),
        (b"a,1.5\nb,2.5\n", "header row"),
        ("имя,n\nобразец,1\n".encode("cp1251"), "--encoding"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a CSV"),
        (b"PK\x03\x04broken", "zip"),
        (b"PAR1broken", "Parquet"),
        (",".join(f"c{i}" for i in range(20_001)).encode(), "limit is 20,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"(?s)table: .*{message}"):
        read(path, ["n"])
