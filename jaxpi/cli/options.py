"""Each command's options, as typed values. This module imports nothing slow."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from jaxpi.calibration.calibration import Method


@dataclass(frozen=True)
class Seeded:
    seed: int


@dataclass(frozen=True)
class Reading:
    encoding: str | None
    delimiter: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None
    read_as: list[str]


@dataclass(frozen=True)
class Training(Reading, Seeded):
    measured: str
    outputs: list[str]
    inputs: list[str]
    ids: list[str]
    categorical: list[str]
    groups: list[str]
    calibration: "Method | None"
    bounds: list[str]
    transform: list[str]
    formula: list[str]
    descriptors: list[str]


@dataclass(frozen=True)
class Writing:
    out: str | None
    format: Literal["table", "csv", "json"] | None


@dataclass(frozen=True)
class Predicting(Writing):
    goal: list[str]
    level: float


@dataclass(frozen=True)
class SuggestOptions(Training, Predicting):
    candidates: str | None
    maximize: list[str]
    minimize: list[str]
    top: int
    batch: int | None
    pending: str | None
    race: bool
    space: str | None


@dataclass(frozen=True)
class FitOptions(Training):
    out: str


@dataclass(frozen=True)
class PredictOptions(Reading, Predicting, Seeded):
    model: str
    candidates: str


@dataclass(frozen=True)
class CheckOptions(Training, Writing):
    plot: str | None


@dataclass(frozen=True)
class DemoOptions(Seeded):
    candidates: int


@dataclass(frozen=True)
class StudyOptions(Seeded):
    name: str
    quick: bool
    trials: int | None
    out: str


OPTIONS: dict[str, type[Seeded]] = {
    "suggest": SuggestOptions,
    "fit": FitOptions,
    "predict": PredictOptions,
    "check": CheckOptions,
    "demo": DemoOptions,
    "example": Seeded,
    "study": StudyOptions,
}
