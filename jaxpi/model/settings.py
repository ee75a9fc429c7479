"""The estimator's parameters, checked."""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, cast, get_args

import numpy as np
from sklearn.base import BaseEstimator

from jaxpi.base.checks import check_choice, check_count
from jaxpi.base.types import Seed
from jaxpi.calibration.calibration import CALIBRATIONS, Method
from jaxpi.calibration.correlations import CORRELATIONS, Correlation
from jaxpi.distribution.outputs import OutputNames, output_indices
from jaxpi.tables.descriptors import Descriptors, read_descriptors

Splitter = Literal["best", "random"]
MaxFeatures = float | Literal["sqrt", "log2"] | None
Transform = Literal["auto", "log"] | None
Transforms = Transform | Mapping[Any, Transform]
Limit = Literal["auto"] | tuple[float | None, float | None] | None
Bounds = Literal["auto"] | Mapping[Any, Limit] | None

_Value = TypeVar("_Value")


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
    transform: Transforms = None
    bounds: Bounds = None
    descriptors: Descriptors = None

    def __post_init__(self) -> None:
        check_calibration_settings(self.calibration, self.level, self.correlation)
        check_choice("splitter", self.splitter, get_args(Splitter))
        if not isinstance(self.smooth, bool | np.bool_):
            raise ValueError(f"smooth must be True or False; got {self.smooth!r}.")
        for transform in _each(self.transform):
            if transform is not None:
                check_choice("A transform", transform, ("auto", "log"))
        if not (self.bounds is None or isinstance(self.bounds, Mapping) or self.bounds == "auto"):
            raise ValueError(
                f'bounds must be "auto" or {{output: (low, high)}}; got {self.bounds!r}.'
            )
        for limits in _each(self.bounds):
            as_limits(None if isinstance(limits, str) and limits == "auto" else limits)
        read_descriptors(self.descriptors)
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
    def of(cls, estimator: BaseEstimator) -> "Settings":
        parameters = estimator.get_params()
        return cls(*(parameters[field.name] for field in dataclasses.fields(cls)))

    def in_use(self) -> dict[str, object]:
        """The values, less those of later settings that are left as they always were."""
        fields = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in fields if value is not field.default}

    def each_transform(self, names: OutputNames, count: int) -> list[Transform]:
        return _for_each_output(self.transform, names, count)

    def each_limit(self, names: OutputNames, count: int) -> list[Limit]:
        limits: Limit | Mapping[Hashable, Limit] = self.bounds
        return _for_each_output(limits, names, count)

    def by_position(self, names: OutputNames, count: int) -> "Settings":
        """For the same outputs, once they have lost their names."""
        return self._for_outputs(
            lambda given: dict(enumerate(_for_each_output(given, names, count)))
        )

    def only(self, outputs: Collection[Hashable]) -> "Settings":
        """Without what they say of any other outputs."""
        return self._for_outputs(lambda given: {k: v for k, v in given.items() if k in outputs})

    def _for_outputs(self, change: Callable[[Mapping], Mapping]) -> "Settings":
        transform, bounds = self.transform, self.bounds
        return dataclasses.replace(
            self,
            transform=change(transform) if isinstance(transform, Mapping) else transform,
            bounds=change(bounds) if isinstance(bounds, Mapping) else bounds,
        )

    def seeded(self, random_state: Seed) -> "Settings":
        return dataclasses.replace(self, random_state=random_state)


def _for_each_output(
    setting: _Value | Mapping[Any, _Value | None], names: OutputNames, count: int
) -> list[_Value | None]:
    """A setting that is for all the outputs, or by name for some, as a list."""
    if not isinstance(setting, Mapping):
        return [setting] * count
    positions = output_indices(list(setting), names, count) if setting else ()
    given = dict(zip(positions, setting.values(), strict=True))
    return [given.get(output) for output in range(count)]


def as_limits(limits: object) -> tuple[float, float]:
    """(low, high), with an infinite end for an open side."""
    try:
        first, second = cast(
            tuple[float | None, float | None], (None, None) if limits is None else limits
        )
        low, high = (
            float(-np.inf if first is None else first),
            float(np.inf if second is None else second),
        )
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high or isinstance(limits, str):
        raise ValueError(
            f"An output's bounds must be (low, high), with low < high; got {limits!r}."
        )
    return low, high


def _each(setting: object) -> list[object]:
    return list(setting.values()) if isinstance(setting, Mapping) else [setting]


def check_calibration_settings(calibration: object, level: object, correlation: object) -> None:
    check_choice("calibration", calibration, CALIBRATIONS)
    check_choice("correlation", correlation, CORRELATIONS)
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.683; got {level!r}.")


def _check_count_or_share(name: str, value: object) -> None:
    is_count = isinstance(value, Integral) and int(value) >= 1
    if not (is_count or (isinstance(value, Real) and 0 < float(value) <= 1)):
        raise ValueError(f"{name} must be a count from 1 or a share in (0, 1]; got {value!r}.")
