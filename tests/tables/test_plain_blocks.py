"""A large CSV is read through pyarrow, with the same result as a small one through pandas."""

import numpy as np
import pandas as pd
import pytest

from jaxpi.tables.files import delimited, plain_blocks
from jaxpi.tables.files.opening import open_table
from jaxpi.tables.files.options import ReadOptions

ODD_ROWS = [
    "",
    ",,",
    "1.5,,",
    '"2.5","a, b",3',
    '1,"",2',
    '1,"two\nlines",2',
    '1,"say ""hi""",2',
    '1,5" wide,2',
    '1, "spaced",2',
    " 1.5 , padded , 2 ",
    "1,é,+2e3",
    "nan,a,2",
    "NA,a,2",
    "1,NA,2",
    "inf,a,2",
    "0x10,a,2",
    "1_000,a,2",
    "true,a,2",
    "5 mg,a,2",
    "<LOD,a,2",
    "1,a",
    "1,a,2,",
    "1,a,2,3",
    "1,a,2,3,4,5",
    '1,a,"2',
    '1,"a,2',
    "x,kind,z",
    "# a remark of several words",
    "\ufeff1,a,2",
    "1,a,2\r3,b,4",
]


def outcome(path):
    try:
        with open_table(path, ReadOptions()) as file:
            table = pd.concat(file.chunks(["x", "z"]))
            kinds = [None if pd.isna(cell) else cell for cell in table.pop("kind")]
            return (
                table.index.tolist(),
                table.fillna(-1).to_numpy().tolist(),
                kinds,
                file.notes.take(),
            )
    except ValueError as error:
        return str(error)


def rows(count):
    numbers = np.random.default_rng(0).integers(0, 400, (count, 2)) / 8
    return [f"{x},{'ab'[number % 2]},{z}" for number, (x, z) in enumerate(numbers)]


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    """Checks that a text reads alike, and gives the number of rows that pyarrow read."""
    parse, counts = plain_blocks.PlainBlocks._parse, []

    def counting(self, block):
        table = parse(self, block)
        counts.append(0 if table is None else len(table))
        return table

    def read(text, encoding="utf-8"):
        path = tmp_path / "pool.csv"
        path.write_bytes(text.encode(encoding))
        expected = outcome(path)
        monkeypatch.setattr(delimited, "LEAST_BYTES_FOR_BLOCKS", 0)
        monkeypatch.setattr(plain_blocks, "_BLOCK_BYTES", 200)
        monkeypatch.setattr(plain_blocks.PlainBlocks, "_parse", counting)
        assert outcome(path) == expected
        return sum(counts)

    return read


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("odd", ODD_ROWS)
def test_an_odd_row_reads_as_in_a_small_file(both_ways, odd, end):
    assert both_ways(end.join(["x,kind,z", *rows(300), odd, *rows(40), ""])) > 250


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_regular_file_is_all_read_in_blocks(both_ways, encoding):
    assert both_ways("\n".join(["A title", "", "x,kind,z", *rows(300), ""]), encoding) == 300


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_quoted_line_break_is_found_wherever_a_block_ends(both_ways, end):
    for before in range(20, 36):
        both_ways(end.join(["x,kind,z", *rows(before), '1,"a,2', '3,b",4', *rows(20), ""]))


def test_decimal_commas(both_ways):
    text = "\n".join(["x,kind,z", *rows(300), ""])
    assert both_ways(text.replace(",", ";").replace(".", ",")) == 300


def test_a_last_row_without_a_line_end(both_ways):
    assert both_ways("\n".join(["x,kind,z", *rows(300)])) > 250


@pytest.mark.parametrize(
    ("header", "end", "encoding"),
    [("x,kind,z", "\r", "utf-8"), ("x,kind,z", "\n", "utf-16"), ('"x\n",kind,z', "\n", "utf-8")],
)
def test_other_files_are_left_to_pandas(both_ways, header, end, encoding):
    assert both_ways(end.join([header, *rows(300), ""]), encoding) == 0


def test_pyarrow_is_optional(both_ways, monkeypatch):
    monkeypatch.setattr(plain_blocks.importlib.util, "find_spec", lambda name: None)
    assert both_ways("\n".join(["x,kind,z", *rows(300), ""])) == 0


@pytest.mark.parametrize("least_bytes", [0, 1 << 20])
@pytest.mark.parametrize(
    ("odd", "message"),
    [('1,"a,2', "Row 304 opens a quote"), ("1,a,2,3,4,5", "Row 304 has a cell outside")],
)
def test_a_broken_row_has_its_spreadsheet_number(tmp_path, monkeypatch, least_bytes, odd, message):
    monkeypatch.setattr(delimited, "LEAST_BYTES_FOR_BLOCKS", least_bytes)
    monkeypatch.setattr(plain_blocks, "_BLOCK_BYTES", 200)
    path = tmp_path / "pool.csv"
    path.write_text("\n".join(["A title", "", "x,kind,z", *rows(300), odd, *rows(40), ""]))
    assert message in outcome(path)
