"""The recommended model, as the options change it."""

import dataclasses
import re
from typing import cast

from jaxpi.cli.goal_syntax import read_goals
from jaxpi.cli.messages import listed, say
from jaxpi.cli.options import Training
from jaxpi.model.settings import Bounds, Settings, Transforms
from jaxpi.model.state import Fitted
from jaxpi.model.warping import describe_warp
from jaxpi.search.campaign import Campaign
from jaxpi.tables.files.table_file import TableFile
from jaxpi.tables.spellings import find_column


def chosen_settings(options: Training, file: TableFile, outputs: list[str]) -> Settings:
    settings = Settings.of(Campaign.default_estimator()).seeded(options.seed)
    settings = dataclasses.replace(
        settings, calibration=options.calibration or settings.calibration
    )
    if options.transform:
        transform = _by_output("--transform", options.transform, outputs, ("auto", "log", "none"))
        settings = dataclasses.replace(settings, transform=cast(Transforms, transform))
    if options.bounds:
        ranges = [text for text in options.bounds if re.search("[<>≤≥]", text)]
        words = [text for text in options.bounds if text not in ranges]
        bounds = {
            **_by_output("--bounds", words, outputs, ("auto", "none")),
            **read_goals(ranges, outputs, "The model's output", file.cells.units),
        }
        settings = dataclasses.replace(settings, bounds=cast(Bounds, bounds))
    return settings


def say_assumptions(fitted: Fitted) -> None:
    if assumed := describe_warp(fitted.evidence.warp, fitted.evidence.targets):
        say(f"Assumed: {' '.join(assumed)} Use --bounds or --transform to change that.")


def _by_output(
    flag: str, statements: list[str], outputs: list[str], words: tuple[str, ...]
) -> dict[str, str | None]:
    """From WORD, for all the outputs, or OUTPUT=WORD. What is said of none is "auto"."""
    chosen: dict[str, str | None] = dict.fromkeys(outputs, "auto")
    for statement in sorted(statements, key=lambda text: "=" in text):
        name, _, word = (part.strip() for part in statement.rpartition("="))
        if word not in words:
            example = ', or a range such as "0 < yield < 100"' if flag == "--bounds" else ""
            raise ValueError(f"{flag} takes {listed(words)}{example}; got {statement!r}.")
        named = [find_column(name, outputs, "The model's output")] if name else outputs
        chosen |= dict.fromkeys(named, None if word == "none" else word)
    return chosen
