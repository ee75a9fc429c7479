"""Choose the scale on which an output is best predicted, by trying each with quick models."""

from typing import NamedTuple

import numpy as np

from jaxpi.distribution.warp import Warp

_LOSS_LEVELS = np.array([0.5, 0.8, 0.95])
# A warp must lower the loss by this share of it, over the number of rows.
_LEAST_GAIN = 1.0
# An output whose mean is within so many deviations of a bound is probably skewed away from it.
# Each power that would mend that has a head start, which stops growing under so many rows.
_NEAR_A_BOUND, _HEAD_STARTS, _FEW_ROWS = 2.0, {0.5: 2.5, 0.0: 2.0}, 32
FEWEST_DISTINCT = 5
# For each power, the least `first` at which float32 can still tell its slope from zero.
LEAST_FIRST = {0.5: 1e-12, 0.0: 1e-30}
_PENALTIES = np.logspace(-4, 1.5, 12)


class Shape(NamedTuple):
    """One output's part of a `Warp`, apart from its bounds."""

    origin: float = 0.0
    unit: float = 1.0
    power: float = 1.0
    first: float = 1.0
    last: float = 1.0


class Pilot(NamedTuple):
    """Each tree's prediction (rows, trees, outputs) for the rows, and which trees left each out.

    For a model with a smooth member, `x` has the inputs of the rows `on_plane`, as it sees them.
    """

    values: np.ndarray
    left_out: np.ndarray
    on_plane: np.ndarray | None = None
    x: np.ndarray | None = None


def best_shape(y: np.ndarray, pilot: Pilot, low: float, high: float) -> Shape:
    """The shape whose held-out intervals have the least quantile loss, in the user's units.

    The likelihood would prefer a logarithm wherever values crowd near zero, whatever that did to
    the upper ends. A tree's leaf holds about one row, so one set of trees serves every shape.
    """
    rows = ~np.isnan(y) & (pilot.left_out.sum(axis=1) >= 2)
    if rows.sum() < FEWEST_DISTINCT:
        return Shape()
    shapes = [Shape(), *_candidates(y[~np.isnan(y)])]
    warp = Warp(*np.array([(*shape, low, high) for shape in shapes]).T)
    y = y[rows, None] + np.zeros(len(shapes))
    mean, variance = _out_of_bag(warp, pilot.values[rows], pilot.left_out[rows])
    loss = _loss(warp, y, mean, np.sqrt(variance + variance.mean(axis=0) / 2))
    if pilot.on_plane is not None and pilot.x is not None:
        # Trees do about as well on any scale. A smooth member needs one on which effects add.
        some, x = pilot.on_plane[rows], pilot.x[rows[pilot.on_plane]]
        if len(x) >= FEWEST_DISTINCT:
            blended = _with_a_plane(x, warp.latent(y[some]), mean[some])
            loss = (loss + _loss(warp, y[some], blended, np.ones_like(blended))) / 2
    return shapes[int(np.argmin(loss - _head_starts(shapes, y[:, 0], low, high)))]


def _candidates(values: np.ndarray) -> list[Shape]:
    """Square roots and logarithms, measured from just beyond either end of the values."""
    least, most = values.min(), values.max()
    reach = most - least
    origins = [(least - 0.05 * reach, 0.5), (least - 0.1 * reach, 0.0)]
    origins += [(most + 0.05 * reach, 0.5), (most + 0.1 * reach, 0.0)]
    if 0 < min(abs(least), abs(most)) < 0.05 * reach and least * most > 0:
        origins += [(0.0, 0.5), (0.0, 0.0)]
    shapes = []
    for origin, power in origins:
        near, far = sorted([least - origin, most - origin], key=abs)
        shapes.append(Shape(origin, far, power, max(near / far, LEAST_FIRST[power]), 1.0))
    return shapes


def _out_of_bag(warp: Warp, values: np.ndarray, left_out: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean and variance (rows, shapes) of the trees that left each row out."""
    members = warp.latent(values[left_out, None] + np.zeros(len(warp.power)))
    counts = left_out.sum(axis=1)

    def of_each_row(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.cumsum(counts) - counts) / counts[:, None]

    mean = of_each_row(members)
    return mean, of_each_row((members - np.repeat(mean, counts, axis=0)) ** 2)


def _with_a_plane(x: np.ndarray, z: np.ndarray, trees: np.ndarray) -> np.ndarray:
    """The least-squares blend of the `trees` with a plane, for each column of `z`."""
    gap = held_out_plane(x, z) - trees
    weight = np.sum((z - trees) * gap, axis=0) / (np.sum(gap**2, axis=0) + np.finfo(float).tiny)
    return trees + np.clip(weight, 0, 1) * gap


def held_out_plane(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """What a ridge regression on the other rows says of each, with each column's best penalty."""
    x, centred = x - x.mean(axis=0), z - z.mean(axis=0)
    axes, sizes, _ = np.linalg.svd(x, full_matrices=False)
    kept = sizes**2 / (sizes**2 + _PENALTIES[:, None])
    leverage = kept @ axes.T**2 + 1 / len(z)
    fitted = axes @ (kept[:, :, None] * (axes.T @ centred))
    residuals = (centred - fitted) / (1 - leverage[:, :, None])
    best = np.sum(residuals**2, axis=1).argmin(axis=0)
    return z - residuals[best, :, np.arange(z.shape[1])].T


def _loss(warp: Warp, y: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For each shape, the mean logarithm of a few levels' interval scores."""
    scale = scale + np.finfo(float).tiny
    radii = np.quantile(np.abs(warp.latent(y) - mean) / scale, _LOSS_LEVELS, 0)
    reach, levels = radii[:, None] * scale, np.reshape(_LOSS_LEVELS, (-1, 1, 1))
    lower, upper = warp.outputs(np.stack([mean - reach, mean + reach]))
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return np.log(np.mean(upper - lower + 2 / (1 - levels) * missed, axis=1) + 1e-300).mean(axis=0)


def _head_starts(shapes: list[Shape], y: np.ndarray, low: float, high: float) -> np.ndarray:
    """What each shape's loss is forgiven. The first shape is no warp."""
    below, above = y.mean() - low, high - y.mean()
    away = np.sign(above - below) if min(below, above) < _NEAR_A_BOUND * y.std() else 0
    warps = [_HEAD_STARTS[shape.power] * (shape.unit * away > 0) for shape in shapes[1:]]
    return np.append(_LEAST_GAIN / len(y), np.divide(warps, max(len(y), _FEW_ROWS)))
