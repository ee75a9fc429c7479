"""Calibrate any bagged ensemble from its members' predictions and its bag counts."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxpi.base.warning import warn
from jaxpi.exceptions import CalibrationWarning
from jaxpi.forest.buckets import pad_rows, training_bucket
from jaxpi.model.scaling import output_units
from jaxpi.model.targets import Targets, read_targets, require_enough_values
from jaxpi.uncertainty.calibration import CALIBRATIONS, Calibration, fit_calibration
from jaxpi.uncertainty.correlation import CORRELATIONS, SMALLEST_STD
from jaxpi.uncertainty.jackknife import jackknife_matrix
from jaxpi.uncertainty.rowwise import float64_now
from jaxpi.uncertainty.spread import FEWEST_MEMBERS, Spread, out_of_bag_spreads

_BATCH = 256


@dataclass(frozen=True)
class Evidence:
    """All that a calibration is fitted to.

    Attributes:
        targets: The outputs, blank in rows that took no part in training.
        inbag: How often each bag holds each row.
        group: A code for each row's group; -1 for a row that took no part.
        offset, unit: The standardisation of the outputs.
        spread: The out-of-bag moments, standardised.
        halved: The same, over half of each row's out-of-bag members.
    """

    targets: Targets
    inbag: np.ndarray
    group: np.ndarray
    offset: np.ndarray
    unit: np.ndarray
    spread: Spread
    halved: Spread

    @property
    def standardised(self) -> np.ndarray:
        return (self.targets.values - self.offset) / self.unit

    @property
    def residual(self) -> np.ndarray:
        return self.standardised - np.asarray(self.spread.mean)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.spread.cov, axis1=1, axis2=2))

    @property
    def agreement(self) -> np.ndarray:
        """For each output, the share of rows whose out-of-bag members all predict one value."""
        usable = ~np.isnan(self.residual)
        return (usable & (self.std <= SMALLEST_STD)).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)


def calibrate(
    members: Any,
    y: Any,
    inbag: Any,
    *,
    calibration: str = "quantile",
    level: float = 0.683,
    correlation: str = "bootstrap",
) -> Calibration:
    """Calibrate any bagged ensemble. The result's `predict` takes its predictions for new rows.

    Args:
        members: Each member's prediction for each training row, (rows, members, outputs).
        y: The training outputs, NaN where blank.
        inbag: How often each member's bag holds each row, (members, rows).
        calibration, level, correlation: As for `ForestRegressor`.
    """
    check_calibration_settings(calibration, level, correlation)
    members, inbag = np.asarray(members, float), np.asarray(inbag)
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
    evidence = gather_evidence(
        members.__getitem__, targets, inbag, np.arange(len(members)), correlation == "jackknife"
    )
    warn_if_weak(evidence, calibration)
    return fit_to_evidence(evidence, calibration, level, correlation)


def check_calibration_settings(calibration: Any, level: Any, correlation: Any) -> None:
    check_choice("calibration", calibration, CALIBRATIONS)
    check_choice("correlation", correlation, CORRELATIONS)
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.683; got {level!r}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def gather_evidence(
    members: Callable[[slice], np.ndarray],
    targets: Targets,
    inbag: np.ndarray,
    group: np.ndarray,
    with_jackknife: bool,
) -> Evidence:
    """Take the out-of-bag moments of `members(rows)`, a batch of rows at a time."""
    offset, unit = output_units(targets.values)
    matrix = bag_matrix(inbag, group) if with_jackknife else None
    parts = []
    with float64_now():
        for start in range(0, len(group), _BATCH):
            rows = slice(start, start + _BATCH)
            values = pad_rows((members(rows) - offset) / unit, _BATCH)
            left_out = pad_rows(np.ascontiguousarray(inbag[:, rows].T == 0), _BATCH)
            parts.append(out_of_bag_spreads(values, left_out, matrix))
    spreads = jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(group)], *parts)
    return Evidence(targets, inbag, group, offset, unit, *spreads)


def bag_matrix(inbag: np.ndarray, group: np.ndarray, method: str = "average") -> np.ndarray:
    """The jackknife's trees × trees matrix, with each group as one observation."""
    codes, first_rows = np.unique(group, return_index=True)
    counts = inbag[:, first_rows[codes >= 0]].T.astype(float)
    padded = pad_rows(counts, training_bucket(len(counts)), 0).T
    with float64_now():
        return np.asarray(jackknife_matrix(padded, float(len(counts)), method))


def padded_evidence(
    evidence: Evidence, hidden: np.ndarray | None = None
) -> tuple[Spread, Spread, np.ndarray]:
    """The spreads and standardised outputs at a bucket's length, with `hidden` rows blanked."""
    y = evidence.standardised
    if hidden is not None:
        y[hidden] = np.nan
    size = training_bucket(len(y))
    spread, halved = jax.tree.map(lambda a: pad_rows(a, size), (evidence.spread, evidence.halved))
    return spread, halved, pad_rows(y, size, np.nan)


def fit_to_evidence(
    evidence: Evidence,
    method: str,
    level: float,
    correlation: str,
    hidden: np.ndarray | None = None,
) -> Calibration:
    matrix = bag_matrix(evidence.inbag, evidence.group) if correlation == "jackknife" else None
    with float64_now():
        fitted = fit_calibration(
            *padded_evidence(evidence, hidden),
            float(level),
            matrix,
            method=method,
            correlation=correlation,
        )
    # NumPy leaves keep float64 for a caller with x64 on, and JAX narrows them for one without.
    return dataclasses.replace(
        jax.tree.map(np.array, fitted),
        offset=evidence.offset,
        unit=evidence.unit,
        output_names=evidence.targets.names,
    )


def warn_if_weak(evidence: Evidence, method: str) -> None:
    """Refuse to calibrate on nothing, and warn where the factor means little."""
    if method == "none":
        return
    name = evidence.targets.name
    for output in np.flatnonzero(np.isnan(evidence.residual).all(axis=0)).tolist():
        raise ValueError(
            f"Cannot calibrate output {name(output)!r}: no row that has it was left out of "
            f"{FEWEST_MEMBERS} or more of the {len(evidence.inbag)} bags. Use more trees "
            "(n_estimators), or more rows or groups."
        )
    agreed = [name(output) for output in np.flatnonzero(evidence.agreement > 0.5).tolist()]
    if agreed:
        warn(
            f"For most rows the out-of-bag trees have zero spread in outputs {agreed} (a constant, "
            "a step function, duplicate rows, or very few rows), so the recalibration factor "
            "means little. If rows repeat, pass groups=.",
            CalibrationWarning,
        )
