"""The stages of a calibration study: train a forest a trial, then score all trials at once."""

import dataclasses
import warnings
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxpi.base.buckets import batch_bucket, pad_rows
from jaxpi.base.precision import float64_now
from jaxpi.calibration.calibration import Method, as_prediction, fit_calibration, recalibrate
from jaxpi.calibration.correlations import Correlation
from jaxpi.calibration.outline import Outline
from jaxpi.calibration.spread import Spread, member_spread
from jaxpi.distribution import measures
from jaxpi.distribution.elimination import diagonal, identity_like
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.warp import NO_WARP, Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction
from jaxpi.exceptions import UnseenCategoryWarning
from jaxpi.model import queries
from jaxpi.model.evidence import bag_matrix, padded_evidence
from jaxpi.model.settings import Settings
from jaxpi.model.training import train
from jaxpi.tables.intake import Table
from jaxpi.tables.targets import read_targets

JACKKNIFE = "jackknife"
"""The paper's baseline: the jackknife's standard deviation, misused as a prediction interval."""

TRIALS_IN_A_BATCH = 16


class Split(NamedTuple):
    X: Table
    y: pd.DataFrame
    groups: np.ndarray | None
    test_X: Table
    test_y: pd.DataFrame


class Trial(NamedTuple):
    """All that any method needs from one forest, padded. Only `y` is in the user's units."""

    spread: Spread
    halved: Spread
    train_y: np.ndarray
    test_spread: Spread
    y: np.ndarray
    offset: np.ndarray
    unit: np.ndarray
    warp: Warp | None
    outline: Outline | None


def run_forest(settings: Settings, split: Split, test_rows: int, jackknife: bool) -> Trial:
    """Train on one split, and take the moments of both its parts."""
    correlation: Correlation = "jackknife" if jackknife else "bootstrap"
    settings = dataclasses.replace(settings, calibration="none", correlation=correlation)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenCategoryWarning)
        fitted = train(settings, split.X, split.y, groups=split.groups)
        evidence = fitted.evidence
        matrix = bag_matrix(evidence.inbag, evidence.group) if jackknife else None
        size = max(batch_bucket(test_rows, 128), test_rows)
        if settings.smooth:
            blended = fitted.predictor(settings.n_jobs).run(queries.spread, matrix, split.test_X)
            test_spread = jax.tree.map(lambda a: pad_rows(a.astype(float), size), blended)
        else:
            trees = fitted.tree_values(split.test_X, settings.n_jobs)
            with float64_now():
                values = pad_rows((trees - evidence.offset) / evidence.unit, size)
                test_spread = jax.device_get(_member_spread(values, matrix))
    observed = pad_rows(read_targets(split.test_y, len(split.test_X)).values, size, np.nan)
    warp = evidence.warp
    if warp is None and (settings.transform or settings.bounds):
        # Trials are stacked, so all of them have a warp if any may.
        warp = Warp._make(np.full(len(evidence.unit), value) for value in NO_WARP)
    units = evidence.offset, evidence.unit
    outline = dataclasses.replace(evidence, warp=warp).outline
    return Trial(*padded_evidence(evidence), test_spread, observed, *units, warp, outline)


def score_trials(
    trials: list[Trial],
    method: tuple[str, str],
    level: float,
    levels: tuple[float, ...],
    smooth: bool = False,
) -> dict:
    """Each measure's value in each trial."""
    rows = max(len(trial.train_y) for trial in trials)
    parts = []
    for start in range(0, len(trials), TRIALS_IN_A_BATCH):
        batch = [_lengthen(trial, rows) for trial in trials[start : start + TRIALS_IN_A_BATCH]]
        stacked = jax.tree.map(lambda *a: pad_rows(np.stack(a), TRIALS_IN_A_BATCH), *batch)
        with float64_now():
            predictions, ys = _predict(stacked, level, *method, smooth)
            parts.append(_measure(predictions, ys, np.array(levels)))
    return jax.tree.map(lambda *a: np.concatenate(a)[: len(trials)], *parts)


def _lengthen(trial: Trial, rows: int) -> Trial:
    """Splits by group differ in size."""
    spread, halved = jax.tree.map(lambda array: pad_rows(array, rows), (trial.spread, trial.halved))
    return trial._replace(
        spread=spread, halved=halved, train_y=pad_rows(trial.train_y, rows, np.nan)
    )


@jax.jit(static_argnames=("method", "correlation", "blended"))
def _predict(
    trials: Trial, level: Array, method: str, correlation: str, blended: bool
) -> tuple[Prediction, Array]:
    def one(trial: Trial) -> Prediction:
        if method == JACKKNIFE:
            return _jackknife_prediction(trial)
        calibration = fit_calibration(
            trial.spread,
            trial.halved,
            jnp.asarray(trial.train_y),
            level,
            None,
            trial.outline,
            method=cast(Method, method),
            correlation=cast(Correlation, correlation),
            blended=blended,
        )
        calibration = dataclasses.replace(
            calibration,
            offset=jnp.asarray(trial.offset),
            unit=jnp.asarray(trial.unit),
            warp=trial.warp,
        )
        return as_prediction(calibration, recalibrate(calibration, trial.test_spread))

    return jax.vmap(one)(trials), jnp.asarray(trials.y)


def _jackknife_prediction(trial: Trial) -> Prediction:
    spread = trial.test_spread
    assert spread.jackknife is not None
    # The bias correction can overshoot. The size of the estimate is then all that it tells.
    std = jnp.sqrt(jnp.maximum(jnp.abs(diagonal(spread.jackknife)), 1e-12))
    mean = trial.offset[None] + trial.unit[None] * spread.mean
    latent = Prediction(jnp.asarray(mean), std * trial.unit[None], identity_like(spread.cov))
    return latent if trial.warp is None else WarpedPrediction(latent, trial.warp)


@jax.jit
@jax.vmap
def _level_free(prediction: Prediction, y: Array) -> dict[str, Array]:
    return {
        "median_nlpd": measures.median_nlpd(prediction, y),
        "mean_nlpd": measures.mean_nlpd(prediction, y),
        "mean_standard_error": measures.mean_standard_error(prediction, y),
        "rms_standard_error": measures.rms_standard_error(prediction, y),
        "rmse": jnp.sqrt(jnp.nanmean((y - prediction.mean) ** 2, axis=0)),
        "mean_std": jnp.nanmean(jnp.where(jnp.isnan(y), jnp.nan, prediction.std), axis=0),
    }


@jax.jit
def _at_level(predictions: Prediction, ys: Array, level: Array) -> dict[str, Array]:
    def one(prediction: Prediction, y: Array) -> dict[str, Array]:
        volume = measures.region_volume(prediction, level, log=True)
        return {
            "standard_confidence": measures.standard_confidence(prediction, y, level),
            "interval_coverage": measures.interval_coverage(prediction, y, level),
            "log_volume": jnp.nanmean(jnp.where(jnp.isnan(y).all(axis=1), jnp.nan, volume)),
        }

    return jax.vmap(one)(predictions, ys)


def _measure(predictions: Prediction, ys: Array, levels: np.ndarray) -> dict:
    return {
        "free": _level_free(predictions, ys),
        "levels": [_at_level(predictions, ys, level) for level in levels],
    }


_member_spread = jax.jit(member_spread)
