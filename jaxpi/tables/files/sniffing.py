"""Work out how a text file was saved: its encoding and its delimiter."""

import codecs
import collections
import csv
import io
import itertools
import re
from pathlib import Path

import charset_normalizer

from jaxpi.tables.files.layout import SAMPLE_ROWS
from jaxpi.tables.files.notes import Notes
from jaxpi.tables.files.options import ReadOptions

SAMPLE_BYTES = 1 << 21

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference: a comma that fits as well as another is a decimal comma.
_DELIMITERS = "\t;|,"


def detect_encoding(path: Path, options: ReadOptions, notes: Notes) -> str:
    given = options.encoding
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
        raise ValueError("This is not a CSV, TSV, xlsx, xls, ods or Parquet table.")
    sample = _first_non_utf8_block(path)
    return "utf-8" if sample is None else _legacy_encoding(sample, options, notes)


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


def _legacy_encoding(sample: bytes, options: ReadOptions, notes: Notes) -> str:
    """Windows-1252 if the text reads as Western. Other code pages are too alike to guess."""
    text, option = sample.decode("cp1252", "replace"), options.option("encoding")
    # Other alphabets turn into runs of accented letters, and mixed-in UTF-8 into pairs like Ã©.
    if not re.search(r"\ufffd|[^\x00-\x7f]{4}|[ÂÃ][\x80-\xbf]", text):
        notes.add(f"It is not UTF-8, and is read as Windows-1252. If that is wrong, use {option}.")
        return "cp1252"
    lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:SAMPLE_ROWS])
    guess = charset_normalizer.from_bytes(lines).best()
    hint = f", perhaps {guess.encoding}" if guess else ""
    shown = sample.decode("utf-8", "replace").splitlines()
    line = next((line for line in shown if "\ufffd" in line), shown[-1])
    raise ValueError(
        f"Its encoding is not UTF-8{hint}: see {line[:60]!r}. Name the encoding with {option}, or "
        "save it as UTF-8."
    )
