"""Measures of a prediction distribution, and scorers for scikit-learn's model selection."""

from dataclasses import dataclass
from typing import Any

from sklearn.pipeline import Pipeline

from jaxpi.model.calibrating import check_choice
from jaxpi.uncertainty.outputs import checked_level
from jaxpi.uncertainty.scores import (
    coverage_curve,
    interval_coverage,
    mean_nlpd,
    mean_standard_error,
    median_nlpd,
    region_volume,
    rms_standard_error,
    standard_confidence,
)

__all__ = [
    "coverage_curve",
    "interval_coverage",
    "mean_nlpd",
    "mean_standard_error",
    "median_nlpd",
    "region_volume",
    "rms_standard_error",
    "scorer",
    "standard_confidence",
]

_LOSSES = {
    "mean_nlpd": lambda p, y, level: mean_nlpd(p, y),
    "median_nlpd": lambda p, y, level: median_nlpd(p, y),
    "standard_confidence": lambda p, y, level: abs(standard_confidence(p, y, level) - level),
    "rms_standard_error": lambda p, y, level: abs(rms_standard_error(p, y) - 1),
    "region_volume": lambda p, y, level: region_volume(p, level, log=True).mean(),
}


def scorer(metric: str = "mean_nlpd", level: float = 0.683) -> Any:
    """A `scoring=` argument for `GridSearchCV` or `cross_validate`. Higher is better.

    "mean_nlpd" and "median_nlpd" are negated. "standard_confidence" and "rms_standard_error" score
    minus the distance from `level` and from 1, and "region_volume" minus the mean log volume.
    """
    check_choice("metric", metric, tuple(_LOSSES))
    return _Scorer(metric, float(checked_level(level)))


@dataclass(frozen=True)
class _Scorer:
    metric: str
    level: float

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        while not hasattr(estimator, "predict_distribution"):
            if isinstance(estimator, Pipeline):
                X = estimator[:-1].transform(X) if len(estimator) > 1 else X
                estimator = estimator[-1]
            elif hasattr(estimator, "best_estimator_"):
                estimator = estimator.best_estimator_
            else:
                raise TypeError(
                    f"A {type(estimator).__name__} has no predict_distribution to score."
                )
        return -float(_LOSSES[self.metric](estimator.predict_distribution(X), y, self.level))
