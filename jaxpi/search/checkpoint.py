"""A simulation's finished trials, one JSON line each, so that an interrupted run can resume."""

import json
import os
from pathlib import Path
from typing import NamedTuple

_FORMAT = {"format": "jaxpi-simulation", "version": 1}


class FinishedTrial(NamedTuple):
    trial: int
    rounds: int
    picks: list[int]
    seconds: float


class Checkpoint:
    """Reads the trials at `path`, if it exists, and appends new ones."""

    def __init__(
        self, path: str | os.PathLike, fingerprint: str, seed: int, seed_given: bool
    ) -> None:
        self._path = Path(path)
        self.seed = seed
        self.trials: dict[int, FinishedTrial] = {}
        content = self._path.read_bytes() if self._path.exists() else b""
        if not content:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._write(_FORMAT | {"fingerprint": fingerprint, "seed": seed})
            return
        # An interrupted write leaves a last line with no end.
        whole = content[: content.rfind(b"\n") + 1]
        try:
            header, *records = (json.loads(line) for line in whole.splitlines())
            known = all(header[key] == value for key, value in _FORMAT.items())
            same = header["fingerprint"] == fingerprint and not (
                seed_given and header["seed"] != seed
            )
            self.seed = int(header["seed"])
            self.trials = {
                int(r["trial"]): FinishedTrial._make(r[key] for key in FinishedTrial._fields)
                for r in records
            }
        except (ValueError, KeyError, TypeError):
            known = False
        if not known:
            raise ValueError(
                f"{path} is not a checkpoint that this jaxpi wrote. Choose another path."
            )
        if not same:
            raise ValueError(
                f"{path} holds trials of another simulation: the table, goals, settings or seed "
                "differ. Choose another path, or delete it."
            )
        if whole != content:
            os.truncate(self._path, len(whole))

    def append(self, trial: FinishedTrial) -> None:
        self._write(trial._asdict())

    def _write(self, record: dict[str, object]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")
