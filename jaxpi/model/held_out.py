"""Predictions of the training rows, as if they were new."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jaxpi.base.traces import kept
from jaxpi.calibration.calibration import Calibration, Method, as_prediction, recalibrate
from jaxpi.calibration.spread import Spread
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import in_batches
from jaxpi.model.evidence import fit_to_evidence
from jaxpi.model.state import Fitted

_FOLDS = 8


def out_of_bag_prediction(fitted: Fitted) -> tuple[Prediction, np.ndarray]:
    """The model's calibration on the out-of-bag spreads, and those rows' outputs."""
    evidence = fitted.evidence
    rows = ~np.isnan(evidence.residual).all(axis=1)
    return _predict_rows(
        fitted.surrogate.calibration, evidence.spread, rows
    ), evidence.targets.values[rows]


def out_of_bag_mean(fitted: Fitted) -> np.ndarray:
    """NaN for a row that too few trees left out."""
    evidence = fitted.evidence
    mean = evidence.offset + evidence.unit * np.asarray(evidence.spread.mean)
    if evidence.warp is not None:
        rows = ~np.isnan(mean).all(axis=1)
        mean[rows] = _predict_rows(fitted.surrogate.calibration, evidence.spread, rows).mean
    return mean


def held_out_folds(
    fitted: Fitted, method: Method, level: float
) -> Iterator[tuple[Prediction, np.ndarray]]:
    """Predictions and outputs of a few rows at a time.

    Each calibration is fitted without the rows that it is judged on, which would flatter it.
    """
    evidence, correlation = fitted.evidence, fitted.surrogate.calibration.correlation
    usable = ~np.isnan(evidence.residual).all(axis=1)
    for fold in np.unique(evidence.group[usable] % _FOLDS):
        held = usable & (evidence.group % _FOLDS == fold)
        calibration = fit_to_evidence(evidence, method, level, correlation, held)
        yield _predict_rows(calibration, evidence.spread, held), evidence.targets.values[held]


def _predict_rows(calibration: Calibration, spread: Spread, rows: np.ndarray) -> Prediction:
    """Predict from out-of-bag spreads, which take no correction for the whole forest's trees."""
    if calibration.tempering is not None:
        factor = calibration.factor / calibration.tempering.tree_correction
        calibration = dataclasses.replace(calibration, factor=factor)
    arrays = [np.asarray(array)[rows] for array in spread if array is not None]
    estimate = in_batches(lambda *batch: _recalibrate(calibration, Spread(*batch)), arrays)
    return as_prediction(calibration, estimate)


_recalibrate = jax.jit(kept(recalibrate))
