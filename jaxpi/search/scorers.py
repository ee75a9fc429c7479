"""The ways in which `screen` scores a chunk."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from jax import Array

from jaxpi.acquisition.feasibility import box_log_probability, log_probability_ceiling
from jaxpi.acquisition.goals import Box
from jaxpi.acquisition.thompson import Thompson, draw_noise, outcomes, sample_tile, thompson_weights
from jaxpi.forest.arrays import Forest
from jaxpi.forest.strategy import Strategy
from jaxpi.model.engine import Kernel
from jaxpi.uncertainty.calibration import Calibration, as_prediction
from jaxpi.uncertainty.prediction import Prediction
from jaxpi.uncertainty.rowwise import float64_now, over_rows
from jaxpi.uncertainty.surrogate import Surrogate, predict_tile

Acquisition = Callable[[Prediction], Any] | Thompson

_BATCH = 128


class Scorer(Protocol):
    """`kernel` gives mean, std, corr and whatever else `score` needs, for every row."""

    kernel: Kernel
    constants: Any

    def score(
        self, results: tuple[np.ndarray, ...], known: np.ndarray, top: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows and their scores. It may skip rows that cannot be in the `top`, given the `known`
        scores of earlier rows."""


class GoalScorer:
    """The log probability of the goals, integrated only where its ceiling could reach the top."""

    def __init__(self, surrogate: Surrogate, box: Box) -> None:
        self.kernel: Kernel = _with_ceiling
        self.constants = (surrogate.calibration, box)

    def score(
        self, results: tuple[np.ndarray, ...], known: np.ndarray, top: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        calibration, box = self.constants
        *moments, ceiling = results
        prediction = as_prediction(calibration, *moments)
        top = top or len(ceiling) + len(known)
        # An earlier row wins a tie.
        waiting = (
            np.flatnonzero(ceiling > known[top - 1])
            if len(known) >= top
            else np.arange(len(ceiling))
        )
        waiting = waiting[np.argsort(-ceiling[waiting], kind="stable")]
        rows, scores = [waiting[:0]], [ceiling[:0]]
        while len(waiting):
            batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
            # Every batch has one shape, so that equal candidates get equal scores.
            padded = prediction[np.resize(batch, _BATCH)]
            logs = over_rows(box_log_probability, padded, shared=[box], points=None)[: len(batch)]
            rows.append(batch)
            scores.append(logs)
            known = np.concatenate([known, logs])
            if len(known) >= top:
                known = np.partition(known, -top)[-top:]
                waiting = waiting[: np.searchsorted(-ceiling[waiting], -known[0], side="right")]
        return np.concatenate(rows), np.concatenate(scores)


class FunctionScorer:
    """Any function of the prediction. It runs with x64 on, to keep the outputs' precision."""

    def __init__(self, surrogate: Surrogate, function: Callable[[Prediction], Any]) -> None:
        self.kernel: Kernel = predict_tile
        self.constants = surrogate.calibration
        self._function = function

    def score(
        self, results: tuple[np.ndarray, ...], known: np.ndarray, top: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = len(results[0])
        with float64_now():
            scores = np.asarray(self._function(as_prediction(self.constants, *results)), float)
        if scores.shape not in ((rows,), (rows, 1)):
            raise ValueError(
                f"The acquisition must return one score for each of the {rows} rows; "
                f"it returned shape {scores.shape}."
            )
        return np.arange(rows), scores.reshape(rows)


class ThompsonScorer:
    def __init__(self, surrogate: Surrogate, thompson: Thompson) -> None:
        forest, calibration = surrogate.forest, surrogate.calibration
        self.kernel: Kernel = _with_draw
        noise = draw_noise(forest, calibration, thompson.key, 1)
        self.constants = (calibration, noise, thompson_weights(thompson, calibration))

    def score(
        self, results: tuple[np.ndarray, ...], known: np.ndarray, top: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(len(results[3])), results[3]


def _with_ceiling(
    forest: Forest, constants: tuple[Calibration, Box], x: Array, strategy: Strategy
) -> tuple[Array, ...]:
    calibration, box = constants
    moments = predict_tile(forest, calibration, x, strategy)
    return *moments, log_probability_ceiling(as_prediction(calibration, *moments), box)


def _with_draw(
    forest: Forest, constants: tuple[Calibration, Array, Array], x: Array, strategy: Strategy
) -> tuple[Array, ...]:
    calibration, noise, weights = constants
    prediction, deviations = sample_tile(forest, calibration, noise, x, strategy)
    score = (outcomes(prediction, deviations)[:, :, 0] * weights[None]).sum(axis=1)
    return prediction.mean, prediction.std, prediction.corr, score
