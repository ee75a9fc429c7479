"""The estimator's parameters, checked."""

import dataclasses
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from jaxpi.base.checks import check_choice, check_count
from jaxpi.base.types import Seed
from jaxpi.calibration.calibration import CALIBRATIONS, Method
from jaxpi.calibration.correlations import CORRELATIONS, Correlation

Splitter = Literal["best", "random"]
MaxFeatures = float | Literal["sqrt", "log2"] | None


@dataclass(frozen=True)
class Settings:
    """As `ForestRegressor` documents them. Those with defaults are newer than 0.1.0."""

    n_estimators: int
    calibration: Method
    level: float
    correlation: Correlation
    splitter: Splitter
    max_features: MaxFeatures
    min_samples_leaf: float
    max_depth: int | None
    n_jobs: int | None
    random_state: Seed
    smooth: bool = False

    def __post_init__(self) -> None:
        check_calibration_settings(self.calibration, self.level, self.correlation)
        check_choice("splitter", self.splitter, get_args(Splitter))
        if not isinstance(self.smooth, bool | np.bool_):
            raise ValueError(f"smooth must be True or False; got {self.smooth!r}.")
        check_count("n_estimators", self.n_estimators, 2)
        if self.max_depth is not None:
            check_count("max_depth", self.max_depth)
        if self.max_features not in (None, "sqrt", "log2"):
            _check_count_or_share("max_features", self.max_features)
        _check_count_or_share("min_samples_leaf", self.min_samples_leaf)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be None or a whole number other than 0; got {self.n_jobs!r}."
            )

    @classmethod
    def of(cls, estimator: object) -> "Settings":
        return cls(*(getattr(estimator, field.name) for field in dataclasses.fields(cls)))

    def in_use(self) -> dict[str, object]:
        """The values, less those of later settings that are left as they always were."""
        fields = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in fields if value is not field.default}

    def seeded(self, random_state: Seed) -> "Settings":
        return dataclasses.replace(self, random_state=random_state)


def check_calibration_settings(calibration: object, level: object, correlation: object) -> None:
    check_choice("calibration", calibration, CALIBRATIONS)
    check_choice("correlation", correlation, CORRELATIONS)
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.683; got {level!r}.")


def _check_count_or_share(name: str, value: object) -> None:
    is_count = isinstance(value, Integral) and int(value) >= 1
    if not (is_count or (isinstance(value, Real) and 0 < float(value) <= 1)):
        raise ValueError(f"{name} must be a count from 1 or a share in (0, 1]; got {value!r}.")
