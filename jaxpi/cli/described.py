"""The inputs that --formula and --descriptors name."""

from typing import Literal

import pandas as pd

from jaxpi.cli.options import Training
from jaxpi.cli.sources import opened
from jaxpi.tables.descriptors import read_descriptors
from jaxpi.tables.files.table_file import TableFile, naming
from jaxpi.tables.spellings import find_column, match_column

Described = dict[str, Literal["formula"] | pd.DataFrame]


def described_inputs(file: TableFile, options: Training) -> Described:
    described: Described = {}
    for name in options.formula:
        described[find_column(name, file.columns, file.name)] = "formula"
    for statement in options.descriptors:
        written, _, source = statement.partition("=")
        if not written or not source:
            raise ValueError(
                f'--descriptors takes COLUMN=FILE, such as "base=bases.csv"; got {statement!r}.'
            )
        name = find_column(written.strip(), file.columns, file.name)
        if name in described:
            raise ValueError(f"{name!r} is given more than one of --formula and --descriptors.")
        described[name] = _read_table(name, source.strip(), options)
    return described


def _read_table(name: str, source: str, options: Training) -> pd.DataFrame:
    """The choices are in the column of the input's name, or else in the first."""
    with opened(source, options) as file, naming(file.name, file.options):
        table, key = file.whole(), match_column(name, file.columns) or file.columns[0]
        others = [column for column in file.columns if column != key]
        file.require_values(others)
        numeric = [
            c for c in others if table[c].notna().any() and file.cells.holds_numbers(table[c])
        ]
        for column in (column for column in others if column not in numeric):
            file.notes.add(f"Column {column!r} is not numbers, so it is no descriptor.")
        described = file.with_numbers(table, numeric).set_index(key)[numeric]
        read_descriptors({name: described})
    return described
