"""A calibration: the map from an ensemble's spread to a prediction distribution."""

import dataclasses
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpi.base.precision import as_floats, is_traced
from jaxpi.calibration import student
from jaxpi.calibration.correlations import Correlation, column_correlation, jackknife_correlation
from jaxpi.calibration.factors import FACTORS
from jaxpi.calibration.informative import informative_outputs
from jaxpi.calibration.outline import Outline
from jaxpi.calibration.quantile_match import match_quantiles
from jaxpi.calibration.spread import Spread, member_spread
from jaxpi.calibration.widths import Widths, fit_widths
from jaxpi.distribution.covariance import split_covariance
from jaxpi.distribution.elimination import identity_like
from jaxpi.distribution.ends import room_within
from jaxpi.distribution.outputs import OutputNames
from jaxpi.distribution.prediction import Prediction
from jaxpi.distribution.rowwise import in_batches
from jaxpi.distribution.standard import scale_per_std
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp
from jaxpi.distribution.warped_prediction import WarpedPrediction

Method = Literal["quantile", "student", "likelihood", "constant", "none"]
CALIBRATIONS: tuple[Method, ...] = get_args(Method)


class Estimate(NamedTuple):
    """The part of a prediction that differs from row to row, before any warp."""

    mean: Float[Array, "rows outputs"]
    std: Float[Array, "rows outputs"]
    corr: Float[Array, "rows outputs outputs"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted calibration, as a pytree. Make one with `jaxpi.calibrate`; its fields are private.

    Standardised outputs are `(y - offset) / unit`, after any `warp`.
    """

    offset: Float[Array, " outputs"]
    unit: Float[Array, " outputs"]
    factor: Float[Array, " outputs"]
    training_corr: Float[Array, "outputs outputs"] | None
    jackknife_matrix: Float[Array, "trees trees"] | None
    tempering: student.Tempering | None
    tails: Tails | None
    method: Method = field(metadata={"static": True})
    correlation: Correlation = field(metadata={"static": True})
    output_names: OutputNames = field(default=None, metadata={"static": True})
    warp: Warp | None = None
    widths: Widths | None = None

    def predict(self, members: Float[Array | np.ndarray, "rows members outputs"]) -> Prediction:
        """The prediction for new rows, from what each member of the ensemble predicts for them."""
        if members.ndim == 2 and len(self.unit) == 1:
            members = members[:, :, None]
        if members.ndim != 3 or members.shape[1] < 2 or members.shape[2] != len(self.unit):
            raise ValueError(
                f"Expected (rows, at least 2 members, {len(self.unit)} outputs); "
                f"got {members.shape}."
            )
        if isinstance(members, np.ndarray) and not is_traced(self):
            floats = np.asarray(as_floats(members))
            estimate = in_batches(lambda batch: _from_members(self, batch), [floats])
        else:
            estimate = _from_members(self, members)
        return as_prediction(self, estimate)


def as_prediction(calibration: Calibration, estimate: Estimate) -> Prediction:
    latent = Prediction(*estimate, calibration.tails, calibration.output_names)
    return latent if calibration.warp is None else WarpedPrediction(latent, calibration.warp)


def recalibrate(calibration: Calibration, spread: Spread) -> Estimate:
    std, corr = _standardised(calibration, spread)
    offset, unit = calibration.offset[None], calibration.unit[None]
    dtype = unit.dtype
    mean = offset + unit * spread.mean.astype(dtype)
    return Estimate(mean, unit * std.astype(dtype), corr.astype(dtype))


def fit_calibration(
    spread: Spread,
    halved: Spread,
    y: Float[Array, "rows outputs"],
    level: Float[Array, ""],
    jackknife_matrix: Float[Array, "trees trees"] | None,
    outline: Outline | None = None,
    *,
    method: Method,
    correlation: Correlation,
    blended: bool = False,
) -> Calibration:
    """Fit to the out-of-bag spreads, in standardised units. `y` is NaN in blanks and padding.

    A Student calibration sizes its regions by the out-of-bag ranks. Given an `outline`, it fits
    the t itself to those ranks instead, so that regions and probabilities agree.
    """
    residual = y - spread.mean
    calibration = Calibration(
        offset=jnp.zeros_like(y[0]),
        unit=jnp.ones_like(y[0]),
        factor=jnp.ones_like(y[0]),
        training_corr=column_correlation(y) if correlation == "training" else None,
        jackknife_matrix=jackknife_matrix,
        tempering=None,
        tails=None,
        method=method,
        # The raw correlation is for ranking alone: it would not give the coverage promised.
        correlation="bootstrap" if correlation == "raw" else correlation,
    )
    std = split_covariance(spread.cov).std
    if method != "student":
        factor = jax.vmap(FACTORS[method], in_axes=(1, 1, None))(residual, std, level)
        return dataclasses.replace(calibration, factor=factor)
    informative = informative_outputs(residual / std)
    model = student.fit(y, spread, halved, informative, relative=blended)
    held_out = dataclasses.replace(
        calibration, factor=model.factor, tempering=model.held_out_tempering
    )
    scale, corr = _standardised(held_out, spread)
    tails = Tails(model.df, residual / scale, corr)
    if outline is not None:
        residual = jnp.where(informative[None], residual, jnp.nan)
        before = spread.mean, scale / model.factor[None]
        widths = fit_widths(Tails(model.df, residual / scale, corr), outline.tilt, *before)
        scale *= widths.multiplier(*before)
        room = room_within(outline.low[None], outline.high[None], spread.mean, scale)
        resized = Tails(model.df, residual / scale, corr)
        stretch, df = match_quantiles(resized, scale, room, blended)
        calibration = dataclasses.replace(calibration, widths=widths)
        model = model._replace(factor=model.factor * stretch, df=df)
        tails = Tails(df, jnp.full_like(residual[:1], jnp.nan), identity_like(corr[:1]))
    return dataclasses.replace(
        calibration,
        factor=model.factor * model.tempering.tree_correction / scale_per_std(model.df),
        tempering=model.tempering,
        tails=tails,
    )


def _standardised(calibration: Calibration, spread: Spread) -> tuple[Array, Array]:
    dtype = spread.cov.dtype
    if calibration.tempering is None:
        std, corr = split_covariance(spread.cov)
    else:
        tempering = jax.tree.map(lambda array: array.astype(dtype), calibration.tempering)
        std, corr = student.tempered(tempering, spread.cov)
    if calibration.widths is not None:
        std *= calibration.widths.multiplier(spread.mean.astype(dtype), std)
    if calibration.method == "constant":
        std = jnp.ones_like(std)
    if calibration.correlation == "independent":
        corr = identity_like(corr)
    elif calibration.correlation == "raw":
        corr = split_covariance(spread.cov).corr
    elif calibration.training_corr is not None:
        corr = jnp.broadcast_to(calibration.training_corr, corr.shape)
    elif calibration.correlation == "jackknife":
        assert spread.jackknife is not None
        corr = jackknife_correlation(spread.jackknife)
    return calibration.factor.astype(dtype)[None] * std, corr


@jax.jit
def _from_members(calibration: Calibration, members: Array) -> Estimate:
    offset, unit = calibration.offset[None, None], calibration.unit[None, None]
    values = (members.astype(unit.dtype) - offset) / unit
    return recalibrate(calibration, member_spread(values, calibration.jackknife_matrix))
