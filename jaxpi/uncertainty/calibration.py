"""A calibration: the map from an ensemble's spread to a prediction distribution."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.uncertainty import student
from jaxpi.uncertainty.correlation import (
    column_correlation,
    jackknife_correlation,
    split_covariance,
)
from jaxpi.uncertainty.elimination import identity_like
from jaxpi.uncertainty.factors import FACTORS
from jaxpi.uncertainty.outputs import OutputNames
from jaxpi.uncertainty.prediction import Prediction
from jaxpi.uncertainty.ranks import Tails
from jaxpi.uncertainty.rowwise import in_batches, is_traced
from jaxpi.uncertainty.spread import Spread, member_spread
from jaxpi.uncertainty.standard import scale_per_std

CALIBRATIONS = ("quantile", "student", "likelihood", "constant", "none")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted calibration, as a pytree. Make one with `jaxpi.calibrate`; its fields are private.

    Standardised outputs are `(y - offset) / unit`.
    """

    offset: Float[Array, " outputs"]
    unit: Float[Array, " outputs"]
    factor: Float[Array, " outputs"]
    training_corr: Float[Array, "outputs outputs"] | None
    jackknife_matrix: Float[Array, "trees trees"] | None
    blend: student.Blend | None
    tails: Tails | None
    method: str = field(metadata={"static": True})
    correlation: str = field(metadata={"static": True})
    output_names: OutputNames = field(default=None, metadata={"static": True})

    def predict(self, members: Float[Array, "rows members outputs"]) -> Prediction:
        """The prediction for new rows, from what each member of the ensemble predicts for them."""
        if members.ndim == 2 and len(self.unit) == 1:
            members = members[:, :, None]
        if members.ndim != 3 or members.shape[1] < 2 or members.shape[2] != len(self.unit):
            raise ValueError(
                f"Expected (rows, at least 2 members, {len(self.unit)} outputs); "
                f"got {members.shape}."
            )
        if isinstance(members, np.ndarray) and not is_traced(self):
            parts = in_batches(lambda batch: _from_members(self, batch), [members.astype(float)])
        else:
            parts = _from_members(self, members)
        return as_prediction(self, *parts)


def as_prediction(calibration: Calibration, mean: Any, std: Any, corr: Any) -> Prediction:
    return Prediction(mean, std, corr, calibration.tails, calibration.output_names)


def recalibrate(calibration: Calibration, spread: Spread) -> tuple[Array, Array, Array]:
    """Mean, standard deviation and correlation, in the user's units."""
    std, corr = _standardised(calibration, spread)
    offset, unit = calibration.offset[None], calibration.unit[None]
    dtype = unit.dtype
    return offset + unit * spread.mean.astype(dtype), unit * std.astype(dtype), corr.astype(dtype)


@jax.jit(static_argnames=("method", "correlation"))
def fit_calibration(
    spread: Spread,
    halved: Spread,
    y: Float[Array, "rows outputs"],
    level: Float[Array, ""],
    jackknife_matrix: Float[Array, "trees trees"] | None,
    *,
    method: str,
    correlation: str,
) -> Calibration:
    """Fit to the out-of-bag spreads, in standardised units. `y` is NaN in blanks and padding."""
    residual = y - spread.mean
    calibration = Calibration(
        offset=jnp.zeros_like(y[0]),
        unit=jnp.ones_like(y[0]),
        factor=jnp.ones_like(y[0]),
        training_corr=column_correlation(y) if correlation == "training" else None,
        jackknife_matrix=jackknife_matrix,
        blend=None,
        tails=None,
        method=method,
        correlation=correlation,
    )
    if method != "student":
        std = split_covariance(spread.cov)[0]
        factor = jax.vmap(FACTORS[method], in_axes=(1, 1, None))(residual, std, level)
        return dataclasses.replace(calibration, factor=factor)
    model = student.fit(y, spread, halved)
    held_out = dataclasses.replace(calibration, factor=model.factor, blend=model.held_out_blend)
    scale, corr = _standardised(held_out, spread)
    return dataclasses.replace(
        calibration,
        factor=model.factor * model.blend.tree_correction / scale_per_std(model.df),
        blend=model.blend,
        tails=Tails(model.df, residual / scale, corr),
    )


def _standardised(calibration: Calibration, spread: Spread) -> tuple[Array, Array]:
    dtype = spread.cov.dtype
    if calibration.blend is None:
        std, corr = split_covariance(spread.cov)
    else:
        blend = jax.tree.map(lambda array: array.astype(dtype), calibration.blend)
        std, corr = student.blended(blend, spread.cov)
    if calibration.method == "constant":
        std = jnp.ones_like(std)
    if calibration.correlation == "independent":
        corr = identity_like(corr)
    elif calibration.correlation == "raw":
        corr = split_covariance(spread.cov)[1]
    elif calibration.training_corr is not None:
        corr = jnp.broadcast_to(calibration.training_corr, corr.shape)
    elif calibration.correlation == "jackknife":
        assert spread.jackknife is not None
        corr = jackknife_correlation(spread.jackknife)
    return calibration.factor.astype(dtype)[None] * std, corr


@jax.jit
def _from_members(calibration: Calibration, members: Array) -> tuple[Array, Array, Array]:
    offset, unit = calibration.offset[None, None], calibration.unit[None, None]
    values = (members.astype(unit.dtype) - offset) / unit
    return recalibrate(calibration, member_spread(values, calibration.jackknife_matrix))
