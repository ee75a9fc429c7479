"""The candidates that `suggest` may propose, and an account of those that it may not."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jaxpi.base.wording import counted
from jaxpi.cli.candidates import Candidates, input_columns
from jaxpi.cli.messages import caution, say
from jaxpi.cli.sources import say_notes
from jaxpi.runtime.predictor import Predictor
from jaxpi.space.limits import Limits, within
from jaxpi.tables import cells
from jaxpi.tables.files.notes import Notes
from jaxpi.tables.files.table_file import naming
from jaxpi.tables.intake import Table

Chooser = Callable[[Iterator[pd.DataFrame]], Table]


class Pool:
    """Leaves out the candidates that break a limit, have been tried, or repeat another."""

    def __init__(self, candidates: Candidates, predictor: Predictor, limits: Limits) -> None:
        self._candidates, self._predictor, self._limits = candidates, predictor, limits
        self.keys = predictor.row_keys()
        columns = input_columns(predictor)
        self._inputs = [column.name for column in columns]
        # Numbers come first, since they are the quickest to rule out. A dash can be a level.
        self._blanks = {
            column.name: list(cells.DASHES.difference(column.categories or ()))
            for column in sorted(columns, key=lambda column: column.categories is not None)
        }
        self._skipped = Notes()
        self._read = self._allowed = self._ranked = 0

    def best(self, choose: Chooser, measured: pd.DataFrame, busy: list[pd.DataFrame]) -> Table:
        """What `choose` picks, apart from the `measured` and `busy` rows if any others remain."""
        file = self._candidates.file
        with naming(file.name, file.options):
            found, remark = self._best(choose, [measured, *busy]), ""
            if self._allowed and not len(found):
                found = self._best(choose, [measured])
                remark = "the only candidates left are pending, so those are ranked."
            if self._allowed and not len(found):
                found = self._best(choose, [])
                remark = "every candidate is already measured or pending, so all are ranked."
        say_notes(file)
        say(f"Candidates: {self._ranked:,} of {self._read:,} ranked.")
        for sentence in self._skipped.take():
            say(sentence)
        if not self._allowed:
            raise ValueError(
                f"None of the {counted(self._read, 'candidate')} is within the limits."
            )
        if remark:
            caution(remark)
        return found

    def _best(self, choose: Chooser, tried: list[pd.DataFrame]) -> Table:
        keys = np.concatenate([np.empty(0, np.uint64), *map(self.keys.of_inputs, tried)])
        found = choose(self._open(keys, remember=False))
        if len(found) and pd.Index(self.keys.of_inputs(pd.DataFrame(found))).has_duplicates:
            return choose(self._open(keys, remember=True))
        return found

    def _open(self, tried: np.ndarray, remember: bool) -> Iterator[pd.DataFrame]:
        """Finding repeats across chunks takes memory for every row, so it waits for `remember`."""
        self._skipped, self._read, self._allowed, self._ranked = Notes(), 0, 0, 0
        own = {name: self._candidates.own_name(str(name)) for name in self._limits}
        limits = {n if n in self._inputs else own[n]: ends for n, ends in self._limits.items()}
        seen = np.empty(0, np.uint64)
        for chunk in self._candidates.stream(self._predictor, [n for n in own.values() if n]):
            keys, kept = pd.Index(self.keys.of_inputs(chunk)), np.ones(len(chunk), bool)
            self._skip(chunk, kept, self._without_inputs(chunk), "with no inputs")
            self._skip(
                chunk, kept, ~self._within(chunk, limits), "outside the limits, or blank in one"
            )
            self._allowed += kept.sum()
            self._skip(
                chunk, kept, keys.isin(tried), "with the inputs of a measured or pending row"
            )
            repeats = keys.isin(seen) if remember else np.zeros(len(chunk), bool)
            repeats[kept] |= keys[kept].duplicated()
            self._skip(chunk, kept, repeats, "with the inputs of an earlier candidate")
            seen = np.concatenate([seen, keys[kept]]) if remember else seen
            self._read, self._ranked = self._read + len(chunk), self._ranked + kept.sum()
            yield chunk if kept.all() else chunk[kept]

    def _within(self, chunk: pd.DataFrame, limits: Limits) -> np.ndarray:
        # A categorical input is spelt as it was in the measurements, perhaps with a decimal comma.
        labels = [str(name) for name in limits if cells.is_text(chunk[name])]
        file = self._candidates.file
        return within(file.with_numbers(chunk, labels) if labels else chunk, limits)

    def _without_inputs(self, chunk: pd.DataFrame) -> np.ndarray:
        """Such as a row of dashes that stands for the units."""
        blank = np.ones(len(chunk), bool)
        for name, dashes in self._blanks.items():
            values = chunk[name]
            empty = values.isna() | values.isin(dashes) if cells.is_text(values) else values.isna()
            blank &= empty.to_numpy()
            if not blank.any():
                break
        return blank

    def _skip(self, chunk: pd.DataFrame, kept: np.ndarray, rows: np.ndarray, reason: str) -> None:
        if (skipped := kept & np.asarray(rows)).any():
            self._skipped.add_rows(f"Skipped {{count}} {reason}", chunk.index[skipped].tolist())
            kept &= ~skipped
