"""Measures of a prediction distribution, and scorers for scikit-learn's model selection."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from jaxpi.base.checks import check_choice, checked_level
from jaxpi.base.types import Data
from jaxpi.distribution.measures import (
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

_Metric = Literal[
    "mean_nlpd", "median_nlpd", "standard_confidence", "rms_standard_error", "region_volume"
]

_LOSSES = {
    "mean_nlpd": lambda p, y, level: mean_nlpd(p, y),
    "median_nlpd": lambda p, y, level: median_nlpd(p, y),
    "standard_confidence": lambda p, y, level: abs(standard_confidence(p, y, level) - level),
    "rms_standard_error": lambda p, y, level: abs(rms_standard_error(p, y) - 1),
    "region_volume": lambda p, y, level: region_volume(p, level, log=True).mean(),
}


def scorer(
    metric: _Metric = "mean_nlpd", level: float = 0.683
) -> Callable[[BaseEstimator, Data, Data], float]:
    """A `scoring=` argument for `GridSearchCV` or `cross_validate`. Higher is better.

    "mean_nlpd" and "median_nlpd" are negated. "standard_confidence" and "rms_standard_error" score
    minus the distance from `level` and from 1, and "region_volume" minus the mean log volume.

    Args:
        metric: The name of one of those five.
        level: The share of outcomes to hold, such as 0.95.

    Returns:
        A function of `(estimator, X, y)`.

    Examples:
        >>> score = metrics.scorer("standard_confidence", 0.95)
        >>> -1 < score(model, X, y) <= 0
        True
    """
    check_choice("metric", metric, tuple(_LOSSES))
    return _Scorer(metric, float(checked_level(level)))


@dataclass(frozen=True)
class _Scorer:
    metric: _Metric
    level: float

    def __call__(self, estimator: BaseEstimator, X: Data, y: Data) -> float:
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
