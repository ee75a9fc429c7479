"""Calibrate a bagged ensemble of any kind, from its members' predictions and its bag counts."""

import numpy as np
import numpy.typing as npt

from jaxpi.base.foreign import unmasked
from jaxpi.base.types import Data
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import Calibration, Method
from jaxpi.calibration.correlations import Correlation
from jaxpi.exceptions import CalibrationWarning
from jaxpi.model.evidence import fit_to_evidence, gather_evidence, warn_if_weak
from jaxpi.model.settings import check_calibration_settings
from jaxpi.tables.targets import read_targets, require_enough_values

_MOST_DRAWS_A_ROW, _LEAST_PULL = 3, 2.5


def calibrate(
    members: npt.ArrayLike,
    y: Data,
    inbag: npt.ArrayLike,
    *,
    calibration: Method = "quantile",
    level: float = 0.683,
    correlation: Correlation = "bootstrap",
) -> Calibration:
    """Calibrate any bagged ensemble. The result's `predict` takes its predictions for new rows.

    Args:
        members: Each member's prediction for each training row, (rows, members, outputs).
        y: The training outputs, NaN where blank.
        inbag: How often each member's bag holds each row, (members, rows).
        calibration: As for `ForestRegressor`.
        level: As for `ForestRegressor`.
        correlation: As for `ForestRegressor`.

    Returns:
        A calibration, whose `predict(members)` gives a `Prediction`.

    Examples:
        >>> fitted = jaxpi.calibrate(model.predict_trees(X), y, model.inbag_)
        >>> fitted.predict(model.predict_trees(X[:5])).cov.shape
        (5, 2, 2)
    """
    check_calibration_settings(calibration, level, correlation)
    members, inbag = np.asarray(unmasked(members), float), np.asarray(inbag)
    members = members[:, :, None] if members.ndim == 2 else members
    if members.ndim != 3 or inbag.shape != members.shape[1::-1]:
        raise ValueError(
            "members must be (rows, members, outputs) and inbag (members, rows); "
            f"got {members.shape} and {inbag.shape}."
        )
    targets = read_targets(y, len(members))
    if targets.values.shape[1] != members.shape[2]:
        raise ValueError(
            f"y has {targets.values.shape[1]} outputs but members has {members.shape[2]}."
        )
    if not np.isfinite(members).all():
        raise ValueError("The members' predictions must all be finite.")
    if not (inbag >= 0).all():
        raise ValueError("inbag must hold counts, none of them negative.")
    require_enough_values(targets, np.arange(len(members)))
    _check_bags(members, targets.values, inbag)
    evidence = gather_evidence(
        members.__getitem__, targets, inbag, np.arange(len(members)), correlation == "jackknife"
    )
    warn_if_weak(evidence, calibration)
    return fit_to_evidence(evidence, calibration, level, correlation)


def _check_bags(members: np.ndarray, y: np.ndarray, inbag: np.ndarray) -> None:
    """With the wrong bags, rows that a member has seen pass for new, and its intervals shrink."""
    if inbag.mean() > max(len(y) / 3, _MOST_DRAWS_A_ROW) and inbag.max() < len(y):
        raise ValueError(
            "inbag seems to list the rows that each member drew, as estimators_samples_ does. It "
            "must count them: [np.bincount(rows, minlength=len(y)) for rows in drawn]."
        )
    pulls = [_pull(members[:, :, j], y[:, j], inbag.T) for j in range(y.shape[1])]
    if np.fmax.reduce(pulls) < _LEAST_PULL:
        warn(
            "The members fit the rows in their bags hardly better than the others. Check that "
            "inbag is 0 where a row was left out, and that members, y and inbag are all in one "
            "order. Otherwise the intervals can be far too narrow.",
            CalibrationWarning,
        )


def _pull(members: np.ndarray, y: np.ndarray, counts: np.ndarray) -> float:
    """How far members lean towards the rows that they drew, in standard errors of chance."""
    lean, drawn = (a - a.mean(axis=1, keepdims=True) for a in (members, counts.astype(float)))
    towards = np.nan_to_num(np.sign(y - members.mean(axis=1)))
    sizes = np.linalg.norm(lean, axis=1) * np.linalg.norm(drawn, axis=1)
    telling = (np.ptp(members, axis=1) > 0) & (sizes > 0) & (towards != 0)
    if not telling.any():
        return np.nan
    correlation = (towards * (lean * drawn).sum(axis=1))[telling] / sizes[telling]
    return float(correlation.mean() * np.sqrt(telling.sum() * (members.shape[1] - 1)))
