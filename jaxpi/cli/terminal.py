"""Results for a person to read: a table where it fits the terminal, else a block for each row."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator

import pandas as pd

from jaxpi.tables.files.writing import CONTROL_CHARACTERS

_MOST_ROWS = 1_000
_INDENT, _GAP = "  ", "   "


def terminal_text(chunks: Iterable[pd.DataFrame]) -> Iterator[str]:
    chunks = iter(chunks)
    table = next(chunks)
    while len(table) <= _MOST_ROWS and (more := next(chunks, None)) is not None:
        table = pd.concat([table, more])
    shown = table[:_MOST_ROWS].astype(object).map(_text).rename(columns=_text)
    width, text = shutil.get_terminal_size().columns, shown.to_string(index=False)
    if max(map(len, text.splitlines())) > width:
        text = "\n\n".join(_block(row, width) for _, row in shown.iterrows())
    yield text + "\n"
    if len(table) > _MOST_ROWS:
        yield f"Only the first {_MOST_ROWS:,} rows are shown. Use -o FILE for all.\n"


def _block(row: pd.Series, width: int) -> str:
    """The first cell as a heading, then the others, with no line break inside one that fits."""
    heading, *fields = (f"{name}: {cell}".strip() for name, cell in row.items())
    lines: list[str] = []
    for field in fields:
        if lines and len(_INDENT + lines[-1] + _GAP + field) <= width:
            lines[-1] += _GAP + field
        else:
            lines += textwrap.wrap(field, max(width - len(_INDENT), 10), break_on_hyphens=False)
    return "\n".join([heading, *(_INDENT + line for line in lines)])


def _text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    text = f"{cell:.4g}" if isinstance(cell, float) else " ".join(str(cell).split())
    return CONTROL_CHARACTERS.sub("?", text)
