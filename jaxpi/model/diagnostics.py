"""Out-of-bag residuals and the factor curve, for plots of how normal the errors are."""

import jax
import numpy as np
import numpy.typing as npt

from jaxpi.base.checks import checked_level
from jaxpi.base.precision import float64_now
from jaxpi.calibration.factors import standard_residuals
from jaxpi.calibration.spread import Spread
from jaxpi.distribution.covariance import split_covariance
from jaxpi.model.evidence import Evidence, fit_to_evidence, padded_evidence


def oob_residuals(evidence: Evidence) -> np.ndarray:
    with float64_now():
        return np.array(_residuals(*padded_evidence(evidence)))[: len(evidence.group)]


def factor_curve(evidence: Evidence, level: npt.ArrayLike) -> np.ndarray:
    levels = np.asarray(level, float)
    factors = [
        fit_to_evidence(evidence, "quantile", float(checked_level(one)), "bootstrap").factor
        for one in levels.ravel()
    ]
    return np.reshape(factors, (*levels.shape, len(evidence.unit)))


@jax.jit
def _residuals(spread: Spread, _: Spread, y: jax.Array) -> jax.Array:
    return standard_residuals(y - spread.mean, split_covariance(spread.cov).std)
