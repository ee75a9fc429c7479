"""The ways in which `screen` scores a chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

import numpy as np
import numpy.typing as npt
from jaxtyping import Array, Float

from jaxpi.acquisition.feasibility import box_log_probability, log_probability_ceiling
from jaxpi.acquisition.goals import Box, Goals
from jaxpi.acquisition.thompson import (
    Thompson,
    draw_noise,
    drawn_outputs,
    sample_tile,
    thompson_weights,
)
from jaxpi.base.precision import float64_now
from jaxpi.base.tiling import Strategy
from jaxpi.calibration.calibration import Calibration, Estimate, as_prediction
from jaxpi.calibration.surrogate import estimate_tile
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import over_rows
from jaxpi.members.ensemble import Ensemble, Tile
from jaxpi.runtime.engine import Engine
from jaxpi.runtime.predictor import Predictor

Acquisition = Callable[[Prediction], npt.ArrayLike] | Thompson

_BATCH = 128


class Evaluated(NamedTuple):
    """What the engine gives a ranker: each row's estimate, and any other number it needs."""

    estimate: Estimate
    figure: Float[Array, " rows"] | None = None


class Scored(NamedTuple):
    rows: np.ndarray
    scores: np.ndarray


class Ranker(Protocol):
    @property
    def predictor(self) -> Predictor: ...

    def engine(self) -> Engine[Evaluated]: ...

    def score(self, evaluated: Evaluated, known: np.ndarray, top: int | None) -> Scored:
        """It may skip rows that cannot be in the `top`, given the `known` earlier scores."""


class _GoalTerms(NamedTuple):
    calibration: Calibration
    box: Box


class _DrawTerms(NamedTuple):
    calibration: Calibration
    noise: Float[Array, "sources 1"]
    weights: Float[Array, " outputs"]


@dataclass(frozen=True)
class GoalRanker:
    """The log probability of the goals, integrated only where its ceiling could reach the top."""

    predictor: Predictor
    box: Box

    def engine(self) -> Engine[Evaluated]:
        return self.predictor.engine(
            _with_ceiling, _GoalTerms(self.predictor.calibration, self.box)
        )

    def score(self, evaluated: Evaluated, known: np.ndarray, top: int | None) -> Scored:
        box, ceiling = self.box, np.asarray(evaluated.figure)
        prediction = as_prediction(self.predictor.calibration, evaluated.estimate)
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
            scores.append(np.asarray(logs))
            known = np.concatenate([known, logs])
            if len(known) >= top:
                known = np.partition(known, -top)[-top:]
                waiting = waiting[: np.searchsorted(-ceiling[waiting], -known[0], side="right")]
        return Scored(np.concatenate(rows), np.concatenate(scores))


@dataclass(frozen=True)
class FunctionRanker:
    """Any function of the prediction. It runs with x64 on, to keep the outputs' precision."""

    predictor: Predictor
    function: Callable[[Prediction], npt.ArrayLike]

    def engine(self) -> Engine[Evaluated]:
        return self.predictor.engine(_estimate_alone, self.predictor.calibration)

    def score(self, evaluated: Evaluated, known: np.ndarray, top: int | None) -> Scored:
        prediction = as_prediction(self.predictor.calibration, evaluated.estimate)
        rows = len(evaluated.estimate.mean)
        with float64_now():
            scores = np.asarray(self.function(prediction), float)
        if scores.shape not in ((rows,), (rows, 1)):
            raise ValueError(
                f"The acquisition must return one score for each of the {rows} rows; "
                f"it returned shape {scores.shape}."
            )
        return Scored(np.arange(rows), scores.reshape(rows))


@dataclass(frozen=True)
class ThompsonRanker:
    predictor: Predictor
    thompson: Thompson

    def engine(self) -> Engine[Evaluated]:
        ensemble, calibration = self.predictor.surrogate.ensemble, self.predictor.calibration
        noise = draw_noise(ensemble, calibration, self.thompson.key, 1)
        weights = thompson_weights(self.thompson, calibration)
        return self.predictor.engine(_with_draw, _DrawTerms(calibration, noise, weights))

    def score(self, evaluated: Evaluated, known: np.ndarray, top: int | None) -> Scored:
        draws = np.asarray(evaluated.figure)
        return Scored(np.arange(len(draws)), draws)


def make_ranker(
    predictor: Predictor, goals: Goals | Acquisition | None, acquisition: Acquisition | None
) -> Ranker:
    if callable(goals) and acquisition is None:
        goals, acquisition = None, goals
    if (goals is None) == (acquisition is None):
        raise ValueError("Give either goals or an acquisition to rank the candidates by.")
    if goals is not None:
        return GoalRanker(predictor, predictor.box(cast(Goals, goals)))
    if isinstance(acquisition, Thompson):
        return ThompsonRanker(predictor, acquisition)
    if not callable(acquisition):
        raise TypeError(f"acquisition must be a function of a Prediction; got {acquisition!r}.")
    return FunctionRanker(predictor, acquisition)


def _estimate_alone(
    ensemble: Ensemble, calibration: Calibration, x: Tile, strategy: Strategy
) -> Evaluated:
    return Evaluated(estimate_tile(ensemble, calibration, x, strategy))


def _with_ceiling(ensemble: Ensemble, terms: _GoalTerms, x: Tile, strategy: Strategy) -> Evaluated:
    estimate = estimate_tile(ensemble, terms.calibration, x, strategy)
    prediction = as_prediction(terms.calibration, estimate)
    return Evaluated(estimate, log_probability_ceiling(prediction, terms.box))


def _with_draw(ensemble: Ensemble, terms: _DrawTerms, x: Tile, strategy: Strategy) -> Evaluated:
    prediction, deviations = sample_tile(ensemble, terms.calibration, terms.noise, x, strategy)
    draw = (drawn_outputs(prediction, deviations)[:, :, 0] * terms.weights[None]).sum(axis=1)
    latent = prediction.latent
    return Evaluated(Estimate(latent.mean, latent.std, latent.corr), draw)
