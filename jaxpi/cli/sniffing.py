"""Work out how a table was saved: its encoding, its delimiter, and where its header is."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import charset_normalizer

from jaxpi.cli.main import say
from jaxpi.cli.spelling import readings

SAMPLE_BYTES = 1 << 21
SAMPLE_ROWS = 200

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma that fits as well as another is a decimal comma.
_DELIMITERS = "\t;|,"


def detect_encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            b"a".decode(given, "ignore")
        except LookupError:
            raise ValueError(f"There is no encoding {given!r}.") from None
        return given
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise ValueError("This is not a CSV, TSV, xlsx or Parquet table.")
    sample = _first_non_utf8_block(path)
    return "utf-8" if sample is None else _legacy_encoding(path, sample)


def detect_delimiter(sample: str) -> str:
    """The delimiter that cuts the most lines into one same number of cells."""
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', sample):
        return declared[1]

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in sample_rows(sample, delimiter) if any(map(str.strip, row))]
        widths = collections.Counter(len(row) for row in rows if len(row) > 1)
        return widths.total(), max(widths.values(), default=0)

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda d: (fits[d][1] + fits[d][0] / 2, -_DELIMITERS.index(d)))
    return best if fits[best][0] > 1 or fits[best] > (0, 0) == fits[","] else ","


def sample_rows(sample: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(
        io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=delimiter != " "
    )
    try:
        return list(itertools.islice(reader, SAMPLE_ROWS))
    except csv.Error:
        return []


def find_header(rows: Sequence[Sequence[Any]]) -> int:
    """The first row that names nearly every column in use. Titles and blank rows come before it."""
    filled = [
        {i for i, cell in enumerate(row) if cell is not None and str(cell).strip()} for row in rows
    ]
    widths = sorted(len(cells) for cells in filled if cells)
    if not widths:
        raise ValueError("The file is empty.")
    usual = widths[len(widths) // 2]

    def could_be_header(cells: set[int]) -> bool:
        # A column of row labels has no name.
        named = len(cells | {0}) if cells else 0
        return named >= max(0.8 * usual, min(2, widths[-1]))

    header = next(number for number, cells in enumerate(filled) if could_be_header(cells))
    names, below = (
        rows[header],
        next((rows[n] for n in range(header + 1, len(rows)) if filled[n]), []),
    )
    numeric = [name for name, cell in zip(names, below, strict=False) if readings(str(cell))]
    numbered = [str(name) for name in numeric] == [str(n) for n in range(len(numeric))]
    if not numbered and all(readings(str(name)) for name in numeric):
        raise ValueError(
            f"Row {header + 1} holds numbers, not names. Add a header row of column names."
        )
    return header


def _first_non_utf8_block(path: Path) -> bytes | None:
    """The whole file is read, since one accent may come after millions of plain rows."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(SAMPLE_BYTES):
            try:
                decoder.decode(block, final=len(block) < SAMPLE_BYTES)
            except UnicodeDecodeError:
                return block
    return None


def _legacy_encoding(path: Path, sample: bytes) -> str:
    """Windows-1252 if the text reads as Western. Other code pages are too alike to guess."""
    text = sample.decode("cp1252", "replace")
    # Other alphabets turn into runs of accented letters, and mixed-in UTF-8 into pairs like Ã©.
    if not re.search(r"\ufffd|[^\x00-\x7f]{4}|[ÂÃ][\x80-\xbf]", text):
        say(f"{path.name} is not UTF-8; reading it as Windows-1252. If wrong, use --encoding.")
        return "cp1252"
    lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:SAMPLE_ROWS])
    guess = charset_normalizer.from_bytes(lines).best()
    hint = f", perhaps {guess.encoding}" if guess else ""
    raise ValueError(f"Its encoding is not UTF-8{hint}. Name it with --encoding, or save as UTF-8.")
