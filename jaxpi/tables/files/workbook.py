"""Workbooks: xlsx, xls and ods, through calamine."""

import contextlib
import datetime
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd
import python_calamine as calamine
from openpyxl.utils import get_column_letter

from jaxpi.tables import cells
from jaxpi.tables.files.layout import SAMPLE_ROWS, find_header
from jaxpi.tables.files.options import ReadOptions
from jaxpi.tables.files.sheet_markup import Cell, Markup, is_ods, read_markup
from jaxpi.tables.files.table_file import TableFile
from jaxpi.tables.files.values import FRACTION
from jaxpi.tables.numerals import split_quantity
from jaxpi.tables.spellings import match_column

MOST_UNPACKED_BYTES = 1 << 30
MOST_SHEET_CELLS = 50_000_000

Grid = list[list[object]]

_DAMAGE = (calamine.CalamineError, LookupError, SyntaxError, EOFError, StopIteration, zlib.error)


class WorkbookFile(TableFile):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        try:
            self._grid, self._markup = self._read_sheet()
        except calamine.PasswordError as error:
            raise ValueError("The workbook has a password. Save a copy without one.") from error
        except _DAMAGE as error:
            raise ValueError(
                f"This is a damaged workbook, or another kind of zip or Office file ({error})."
            ) from error
        header = find_header(self._grid[:SAMPLE_ROWS])
        self._first_row = header.last_row + 1
        self._set_header(header, self._grid[self._first_row : SAMPLE_ROWS])
        self._note_markup()

    def require_values(self, columns: Collection[str]) -> None:
        names = dict(zip(self._positions, self.columns, strict=True))
        for row, column in self._markup.uncomputed:
            if row >= self._first_row and names.get(column) in columns:
                raise ValueError(
                    f"{self.name}: Column {names[column]!r} has formulas with no stored value, "
                    f"such as {get_column_letter(column + 1)}{row + 1}. Open the workbook in a "
                    "spreadsheet program and save it, which computes them."
                )

    def _raw_chunks(
        self, numeric: Collection[str], labels: Collection[str], rows: int
    ) -> Iterator[pd.DataFrame]:
        for first in range(self._first_row, len(self._grid), rows):
            batch = self._grid[first : first + rows]
            yield self._named(
                pd.DataFrame(batch, range(first + 1, first + 1 + len(batch)), dtype=object)
            )

    def _read_sheet(self) -> tuple[Grid, Markup]:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(self.path.open("rb"))
            archive = None
            if file.read(2) == b"PK":
                archive = stack.enter_context(zipfile.ZipFile(self.path))
                if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
                    raise ValueError(
                        f"It unpacks to over {MOST_UNPACKED_BYTES >> 30} GiB. Use CSV or Parquet."
                    )
            file.seek(0)
            # From a file object, calamine goes by the content and not by the name.
            book = stack.enter_context(calamine.CalamineWorkbook.from_filelike(file))
            named = self.options.sheet and match_column(self.options.sheet, book.sheet_names)
            titles = [
                sheet.name
                for sheet in book.sheets_metadata
                if sheet.typ == calamine.SheetTypeEnum.WorkSheet
                and sheet.visible == calamine.SheetVisibleEnum.Visible
            ]
            sheets = {t: _load(book, archive, t) for t in ([str(named)] if named else titles)}
        grid, markup = sheets[str(named) if named else self._choose(sheets)]
        self._fill_merged(grid, markup)
        return grid, markup

    def _choose(self, sheets: dict[str, tuple[Grid, Markup]]) -> str:
        """The only sheet with anything on it, or else the only one that is more than notes."""
        filled = [title for title, (grid, _) in sheets.items() if grid]
        if not filled:
            raise ValueError("The file is empty.")
        tables = [title for title in filled if _is_table(sheets[title][0])]
        asked = f"There is no sheet {self.options.sheet!r}. " if self.options.sheet else ""
        if len(filled) > 1 and (asked or len(tables) != 1):
            first = (tables or filled)[0]
            own = (
                f", or for this file alone as {self.name}:{first}" if self.options.as_flags else ""
            )
            raise ValueError(
                f"{asked}The workbook has the sheets {filled}. Choose one with "
                f"{self.options.option('sheet', first)}{own}"
            )
        chosen = (tables or filled)[0]
        if asked or len(filled) > 1:
            self.notes.add(f"{asked}Read the sheet {chosen!r}, the only one that holds a table.")
        return chosen

    def _fill_merged(self, grid: Grid, markup: Markup) -> None:
        for (top, left), (bottom, right) in sorted(markup.merged):
            if top >= len(grid) or left >= len(grid[top]) or grid[top][left] is None:
                continue
            # Alone on its row and merged across it, this is a title or a remark.
            alone = sum(cell is not None for cell in grid[top]) == 1
            if alone and right > left:
                continue
            for row in grid[top : bottom + 1]:
                row[left : right + 1] = [grid[top][left]] * len(row[left : right + 1])

    def _note_markup(self) -> None:
        def in_body(cell: Cell) -> bool:
            return self._first_row <= cell[0] < len(self._grid)

        merged = [(first, last) for first, last in sorted(self._markup.merged) if in_body(first)]
        for name, position in zip(self.columns, self._positions, strict=True):
            rows = [
                row + 1
                for (top, left), (bottom, right) in merged
                if left <= position <= right and self._grid[top][position] is not None
                for row in range(top + (position == left), min(bottom + 1, len(self._grid)))
            ]
            self.notes.add_rows(f"Column {name!r}: a merged range fills its cells", rows)
            if in_body((self._markup.percentages.get(position, -1), position)):
                self.cells.units[name] = FRACTION
                self.notes.add(
                    f"Column {name!r} shows percentages, and is read as the fractions that the "
                    "workbook stores: 16% is 0.16."
                )
        hidden = [row + 1 for row in self._markup.hidden_rows if in_body((row, 0))]
        self.notes.add_rows("Hidden rows are read like any other", hidden)


def _load(
    book: calamine.CalamineWorkbook, archive: zipfile.ZipFile | None, title: str
) -> tuple[Grid, Markup]:
    markup = Markup() if archive is None else read_markup(archive, title)
    rows, columns = markup.size
    if rows * columns > MOST_SHEET_CELLS:
        raise ValueError(
            f"The sheet {title!r} reaches {get_column_letter(min(columns, 16384))}{rows}, over "
            f"{MOST_SHEET_CELLS:,} cells. Delete any stray cell, or use CSV or Parquet."
        )
    knows_merges = archive is None or not is_ods(archive)
    sheet = book.get_sheet_by_name(title, load_merged_cells=knows_merges)
    stored = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    grid = [[_cell(cell) for cell in row] for row in stored]
    width = max(columns, *map(len, grid[:1]), 0)
    grid += [[] for _ in range(rows - len(grid))]
    for row in grid:
        row += [None] * (width - len(row))
    for (number, column), error in markup.errors.items():
        grid[number][column] = error
    for number, column in markup.uncomputed:
        grid[number][column] = None
    markup.merged += sheet.merged_cell_ranges if knows_merges else []
    return grid if any(cell is not None for row in grid for cell in row) else [], markup


def _is_table(grid: Grid) -> bool:
    """Whether a sheet has more than lines of text or a few labelled values."""
    rows = [[cell for cell in row if cell is not None] for row in grid[:SAMPLE_ROWS]]
    numbers = sum(any(split_quantity(cells.label(cell)) for cell in row) for row in rows)
    return numbers >= 3 or sum(len(row) > 2 for row in rows) >= 2 or sum(map(bool, rows)) > 12


def _cell(cell: object) -> object:
    """Dates and times as the text that a CSV file would hold, and whole numbers as such."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    if isinstance(cell, calamine.CellError):
        return cell.value
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell).removesuffix(" 00:00:00")
    return None if isinstance(cell, str) and not cell.strip() else cell
