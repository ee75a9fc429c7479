"""What calamine does not tell of a sheet. It gives uncomputed formulas as blanks."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import coordinate_to_tuple

Cell = tuple[int, int]
"""A row and a column, from 0."""

_BUILT_IN_PERCENTAGES = ("9", "10")
_LITERALS = re.compile(r'"[^"]*"|\\.')


@dataclass
class Markup:
    """Cells that are not simply their values.

    Attributes:
        size: The rows and columns up to the last cell that holds anything.
        errors: What cells such as #DIV/0! show. calamine misses those that store no text.
        uncomputed: Formulas for which the file has no result.
        percentages: For each column, the last row that shows a fraction as a percentage.
        merged: The first and last cell of each merged range, where calamine cannot give them.
    """

    size: Cell = (0, 0)
    errors: dict[Cell, str] = field(default_factory=dict)
    uncomputed: list[Cell] = field(default_factory=list)
    percentages: dict[int, int] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)

    def reach(self, row: int, column: int) -> None:
        self.size = max(self.size[0], row + 1), max(self.size[1], column + 1)


def is_ods(archive: zipfile.ZipFile) -> bool:
    return "content.xml" in archive.namelist()


def read_markup(archive: zipfile.ZipFile, sheet: str) -> Markup:
    if is_ods(archive):
        return _of_ods(archive, sheet)
    return _of_xlsx(archive, sheet) if "xl/workbook.xml" in archive.namelist() else Markup()


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Markup:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    link = next(_plain(s)["id"] for s in book.iterfind(".//{*}sheet") if s.get("name") == sheet)
    target = next(other.attrib["Target"] for other in links if other.get("Id") == link)
    percent_styles = _percent_styles(archive)
    markup, zeros, computed, row = Markup(), [], False, -1
    for element in _finished(archive, posixpath.join("/xl", target).lstrip("/"), "row"):
        row, column = int(element.get("r", row + 2)) - 1, -1
        if element.get("hidden") in ("1", "true"):
            markup.hidden_rows.append(row)
        for cell in element:
            place = cell.get("r")
            column = coordinate_to_tuple(place)[1] - 1 if place else column + 1
            parts = {_tag(part): part.text for part in cell}
            value, kind = parts.get("v"), cell.get("t", "n")
            if parts:
                markup.reach(row, column)
            if kind == "e":
                markup.errors[row, column] = value or "#VALUE!"
            elif "f" in parts and not value and not (kind == "str" and "v" in parts):
                markup.uncomputed.append((row, column))
            elif "f" in parts and value == "0":
                zeros.append((row, column))
            elif "f" in parts:
                computed = True
            if value and kind == "n" and cell.get("s") in percent_styles:
                markup.percentages[column] = row
    # Some libraries store 0 for every formula, and ask the spreadsheet to compute them on opening.
    recalculates = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.findall("{*}calcPr"))
    if recalculates and not computed:
        markup.uncomputed += zeros
    return markup


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    formats = [f.get("numFmtId") for f in own if "%" in _LITERALS.sub("", f.get("formatCode", ""))]
    return {
        str(number)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if style.get("numFmtId") in (*_BUILT_IN_PERCENTAGES, *formats)
    }


def _of_ods(archive: zipfile.ZipFile, sheet: str) -> Markup:
    markup, row = Markup(), 0
    for element in _finished(archive, "content.xml", "table-row", "table"):
        own = _plain(element)
        if _tag(element) == "table":
            if own.get("name") == sheet:
                break
            markup, row = Markup(), 0
            continue
        rows, column = int(own.get("number-rows-repeated", 1)), 0
        if own.get("visibility") in ("collapse", "filter"):
            markup.hidden_rows.append(row)
        for cell in element:
            said, text = _plain(cell), "".join(cell.itertext())
            columns = int(said.get("number-columns-repeated", 1))
            if text or "value-type" in said or "formula" in said:
                markup.reach(row + rows - 1, column + columns - 1)
            if said.get("value-type") == "error" or ("formula" in said and text.startswith("#")):
                markup.errors[row, column] = text or "#VALUE!"
            elif "formula" in said and "value-type" not in said and not len(cell):
                markup.uncomputed.append((row, column))
            elif said.get("value-type") == "percentage":
                markup.percentages[column] = row
            down, across = (int(said.get(f"number-{s}-spanned", 1)) for s in ("rows", "columns"))
            if down * across > 1:
                markup.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += columns
        row += rows
    return markup


def _finished(archive: zipfile.ZipFile, member: str, *tags: str) -> Iterator[Element]:
    """Each element with one of the tags, which is emptied afterwards to bound the memory."""
    with archive.open(member) as file:
        for _, element in ElementTree.iterparse(file):
            if _tag(element) in tags:
                yield element
                element.clear()


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _plain(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}
