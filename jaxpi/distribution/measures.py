"""How well a prediction distribution fits observed outputs. Blanks (NaN) are marginalised over."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpi.base.precision import as_floats, is_traced, namespace_of
from jaxpi.base.types import Data
from jaxpi.distribution.prediction import Prediction, observed

Scalar = Float[Array, ""]


def mean_standard_error(prediction: Prediction, y: Data) -> Scalar:
    """The mean size of an error, in predicted standard deviations. For a normal it should be 0.80.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.

    Returns:
        One number.

    Examples:
        >>> float(metrics.mean_standard_error(p, [[0.5, 0.5], [2.0, 1.0]]))
        1.0
    """
    xp, errors = _standard_errors(prediction, y)
    return xp.nanmean(xp.abs(errors))


def rms_standard_error(prediction: Prediction, y: Data) -> Scalar:
    """The root mean square error, in predicted standard deviations. It should be 1.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.

    Returns:
        One number.

    Examples:
        >>> float(metrics.rms_standard_error(p, [[0.5, 0.5], [2.0, 1.0]]).round(2))
        1.17
    """
    xp, errors = _standard_errors(prediction, y)
    return xp.sqrt(xp.nanmean(errors**2))


def standard_confidence(prediction: Prediction, y: Data, level: ArrayLike = 0.683) -> Scalar:
    """The share of rows inside the joint region at `level`. It should equal `level`.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.
        level: The share of outcomes to hold, such as 0.95.

    Returns:
        One share.

    Examples:
        >>> float(metrics.standard_confidence(p, [[0.5, 0.5], [2.0, 1.0]], 0.683))
        0.5
    """
    xp, y = _prepare(prediction, y)
    return xp.nanmean(_where_measured(xp, y, xp.where(prediction.contains(y, level), 1.0, 0.0)))


def interval_coverage(
    prediction: Prediction, y: Data, level: ArrayLike = 0.683
) -> Float[Array, " outputs"]:
    """The share of each output's values inside its own interval at `level`.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.
        level: The share of outcomes to hold, such as 0.95.

    Returns:
        A share for each output.

    Examples:
        >>> metrics.interval_coverage(p, [[0.5, 0.5], [2.0, 1.0]], 0.9)
        array([0.5, 1. ])
    """
    xp, y = _prepare(prediction, y)
    low, high = prediction.interval(level)
    inside = xp.where(xp.isnan(y), xp.nan, xp.where((low <= y) & (y <= high), 1.0, 0.0))
    return xp.nanmean(inside.reshape(-1, y.shape[-1]), axis=0)


def coverage_curve(
    prediction: Prediction, y: Data, levels: Float[ArrayLike, " levels"]
) -> Float[Array, " levels"]:
    """`standard_confidence` at each of `levels`.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.
        levels: The levels to try.

    Returns:
        A share for each level.

    Examples:
        >>> metrics.coverage_curve(p, [[0.5, 0.5], [2.0, 1.0]], [0.1, 0.5, 0.999])
        array([0. , 0.5, 1. ])
    """
    xp, y = _prepare(prediction, y)
    return xp.stack([standard_confidence(prediction, y, level) for level in as_floats(levels)])


def median_nlpd(prediction: Prediction, y: Data) -> Scalar:
    """The median negative log probability density: the paper's measure. Lower is better.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.

    Returns:
        One number.

    Examples:
        >>> float(metrics.median_nlpd(p, [[0.5, 0.5], [2.0, 1.0]]).round(2))
        4.11
    """
    xp, y = _prepare(prediction, y)
    return xp.nanmedian(_where_measured(xp, y, -prediction.log_prob(y)))


def mean_nlpd(prediction: Prediction, y: Data) -> Scalar:
    """The mean negative log probability density. Unlike the median, it punishes thin tails.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.

    Returns:
        One number.

    Examples:
        >>> float(metrics.mean_nlpd(p, [[0.5, 0.5], [2.0, 1.0]]).round(2))
        4.11
    """
    xp, y = _prepare(prediction, y)
    return xp.nanmean(_where_measured(xp, y, -prediction.log_prob(y)))


def region_volume(
    prediction: Prediction, level: ArrayLike = 0.683, *, log: bool = False
) -> Float[Array, "*rows"]:
    """The volume of each row's joint region at `level`, in the product of the outputs' units.

    Args:
        prediction: The predictions for some rows.
        level: The share of outcomes to hold, such as 0.95.
        log: Return logarithms.

    Returns:
        A volume for each row.

    Examples:
        >>> metrics.region_volume(p, 0.95).round(1)
        array([16.3, 16.3])
    """
    logs = prediction._log_volume(level)
    return logs if log else namespace_of(logs).exp(logs)


def _prepare(prediction: Prediction, y: Data) -> tuple[ModuleType, Array]:
    y = observed(prediction, y)
    xp: ModuleType = (
        np if isinstance(prediction.latent.mean, np.ndarray) and not is_traced(y) else jnp
    )
    return xp, xp.broadcast_to(
        xp.asarray(y), np.broadcast_shapes(y.shape, prediction.latent.mean.shape)
    )


def _standard_errors(prediction: Prediction, y: Data) -> tuple[ModuleType, Array]:
    xp, y = _prepare(prediction, y)
    return xp, (y - prediction.mean) / prediction.std


def _where_measured(xp: ModuleType, y: Array, values: Array) -> Array:
    return xp.where(xp.isnan(y).all(axis=-1), xp.nan, values)
