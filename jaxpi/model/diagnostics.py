"""Out-of-bag residuals and the factor curve, for plots of how normal the errors are."""

from typing import Any

import jax
import numpy as np

from jaxpi.model.calibrating import Evidence, fit_to_evidence, padded_evidence
from jaxpi.uncertainty.correlation import split_covariance
from jaxpi.uncertainty.factors import standard_residuals
from jaxpi.uncertainty.outputs import checked_level
from jaxpi.uncertainty.rowwise import float64_now
from jaxpi.uncertainty.spread import Spread


def oob_residuals(evidence: Evidence) -> np.ndarray:
    with float64_now():
        return np.array(_residuals(*padded_evidence(evidence)))[: len(evidence.group)]


def factor_curve(evidence: Evidence, level: Any) -> np.ndarray:
    levels = np.asarray(level, float)
    factors = [
        fit_to_evidence(evidence, "quantile", checked_level(one), "bootstrap").factor
        for one in levels.ravel()
    ]
    return np.reshape(factors, (*levels.shape, len(evidence.unit)))


@jax.jit
def _residuals(spread: Spread, _: Spread, y: jax.Array) -> jax.Array:
    return standard_residuals(y - spread.mean, split_covariance(spread.cov)[0])
