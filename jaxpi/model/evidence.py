"""Gather the out-of-bag moments of the training rows, and fit a calibration to them."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np

from jaxpi.base.buckets import pad_rows, training_bucket
from jaxpi.base.precision import float64_now, on_device
from jaxpi.base.tiling import QUICK_TO_COMPILE
from jaxpi.base.traces import kept
from jaxpi.base.warning import warn
from jaxpi.calibration.calibration import Calibration, Method, fit_calibration
from jaxpi.calibration.correlations import Correlation
from jaxpi.calibration.jackknife import JackknifeMethod, jackknife_matrix
from jaxpi.calibration.mixing import mix_held_out
from jaxpi.calibration.outline import Outline, outline_of
from jaxpi.calibration.spread import FEWEST_MEMBERS, Spread, out_of_bag_spreads
from jaxpi.distribution.covariance import SMALLEST_STD
from jaxpi.distribution.warp import Warp
from jaxpi.exceptions import CalibrationWarning
from jaxpi.members.blend import Mix
from jaxpi.members.smooth.posterior import Belief
from jaxpi.model.censoring import find_edges, uncensored
from jaxpi.tables.scaling import output_units
from jaxpi.tables.targets import Targets

_BATCH = 256

_fit = jax.jit(
    kept(fit_calibration),
    static_argnames=("method", "correlation", "blended"),
    compiler_options=QUICK_TO_COMPILE,
)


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
        warp: What the outputs go through before they are standardised.
        smooth: Whether the spreads are those of a blend.
    """

    targets: Targets
    inbag: np.ndarray
    group: np.ndarray
    offset: np.ndarray
    unit: np.ndarray
    spread: Spread
    halved: Spread
    warp: Warp | None = None
    smooth: bool = False

    @property
    def outline(self) -> Outline | None:
        """None if Student regions go by out-of-bag ranks, as they do with no warp or blend."""
        ranked = self.warp is None and not self.smooth
        return None if ranked else outline_of(self.warp, self.offset, self.unit)

    @property
    def standardised(self) -> np.ndarray:
        return (latent_values(self.targets, self.warp) - self.offset) / self.unit

    @property
    def side(self) -> np.ndarray:
        """Which bound each value is on, as `Warp.side` gives it."""
        y = self.targets.values
        return np.zeros(y.shape, int) if self.warp is None else self.warp.side(y)

    @property
    def residual(self) -> np.ndarray:
        return self.standardised - np.asarray(self.spread.mean)

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.spread.cov, axis1=1, axis2=2))

    @functools.cached_property
    def usual_variance(self) -> np.ndarray:
        return np.mean(self.std[self.group >= 0] ** 2, axis=0)

    @property
    def agreement(self) -> np.ndarray:
        """For each output, the share of rows whose out-of-bag members all predict one value."""
        usable = ~np.isnan(self.residual)
        return (usable & (self.std <= SMALLEST_STD)).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)


def latent_values(targets: Targets, warp: Warp | None) -> np.ndarray:
    return targets.values if warp is None else warp.latent(targets.values)


def gather_evidence(
    members: Callable[[slice], np.ndarray],
    targets: Targets,
    inbag: np.ndarray,
    group: np.ndarray,
    with_jackknife: bool,
    warp: Warp | None = None,
) -> Evidence:
    """Take the out-of-bag moments of `members(rows)`, a batch of rows at a time."""
    offset, unit = output_units(latent_values(targets, warp))
    matrix = bag_matrix(inbag, group) if with_jackknife else None
    parts = []
    with float64_now():
        for start in range(0, len(group), _BATCH):
            rows = slice(start, start + _BATCH)
            values = pad_rows((members(rows) - offset) / unit, _BATCH)
            left_out = pad_rows(np.ascontiguousarray(inbag[:, rows].T == 0), _BATCH)
            parts.append(out_of_bag_spreads(values, left_out, matrix))
    spread, halved = jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(group)], *parts)
    return Evidence(targets, inbag, group, offset, unit, spread, halved, warp)


def blend_evidence(evidence: Evidence, held_out: Belief) -> tuple[Evidence, Mix]:
    """Mix the trees' out-of-bag moments with held-out beliefs of the rows that took part."""
    spread, halved, y = padded_evidence(evidence)

    def spread_out(values: np.ndarray) -> np.ndarray:
        padded = np.ones_like(y)
        padded[np.flatnonzero(evidence.group >= 0)] = values
        return padded

    with float64_now():
        mix, *spreads = jax.device_get(
            mix_held_out(
                y, spread, halved, jax.tree.map(spread_out, held_out), find_edges(y, evidence.side)
            )
        )
    spread, halved = jax.tree.map(lambda array: array[: len(evidence.group)], spreads)
    mix = on_device(jax.tree.map(lambda array: array.astype(np.float32), mix))
    return dataclasses.replace(evidence, spread=spread, halved=halved, smooth=True), mix


def bag_matrix(
    inbag: np.ndarray, group: np.ndarray, method: JackknifeMethod = "average"
) -> np.ndarray:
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
    if evidence.smooth:
        y = uncensored(y, evidence.side, np.asarray(evidence.spread.mean), evidence.std)
    if hidden is not None:
        y[hidden] = np.nan
    size = training_bucket(len(y))
    spread, halved = jax.tree.map(lambda a: pad_rows(a, size), (evidence.spread, evidence.halved))
    return spread, halved, pad_rows(y, size, np.nan)


def fit_to_evidence(
    evidence: Evidence,
    method: Method,
    level: float,
    correlation: Correlation,
    hidden: np.ndarray | None = None,
) -> Calibration:
    matrix = bag_matrix(evidence.inbag, evidence.group) if correlation == "jackknife" else None
    with float64_now():
        fitted = _fit(
            *padded_evidence(evidence, hidden),
            float(level),
            matrix,
            evidence.outline,
            method=method,
            correlation=correlation,
            blended=evidence.smooth,
        )
    # NumPy leaves keep float64 for a caller with x64 on, and JAX narrows them for one without.
    return dataclasses.replace(
        jax.tree.map(np.array, fitted),
        offset=evidence.offset,
        unit=evidence.unit,
        output_names=evidence.targets.names,
        warp=evidence.warp,
    )


def warn_if_weak(evidence: Evidence, method: Method) -> None:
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
