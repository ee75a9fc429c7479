"""Settle each output's bounds, and the scale on which it is modelled."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxpi.distribution.warp import Warp
from jaxpi.model.settings import Limit, Settings, Transform, as_limits
from jaxpi.tables import cells
from jaxpi.tables.targets import Targets

_LOSS_LEVELS = np.array([0.5, 0.8, 0.95])
# A warp must lower the loss by this share of it, over the number of rows.
_LEAST_GAIN = 1.0
# An output whose mean is within so many deviations of a bound is probably skewed away from it.
# Each power that would mend that has a head start, which stops growing under so many rows.
_NEAR_A_BOUND, _HEAD_STARTS, _FEW_ROWS = 2.0, {0.5: 2.5, 0.0: 2.0}, 32
_FEWEST_DISTINCT = 5
# An explicit logarithm stays one up to this many times the largest measurement.
_LOG_HEADROOM = 3.0
# For each power, the least `first` at which float32 can still tell its slope from zero.
_LEAST_FIRST = {0.5: 1e-12, 0.0: 1e-30}
_FEWEST_PILED, _PILED_SHARE = 5, 0.15


class Shape(NamedTuple):
    """One output's part of a `Warp`, apart from its bounds."""

    origin: float = 0.0
    unit: float = 1.0
    power: float = 1.0
    first: float = 1.0
    last: float = 1.0


class Pilot(NamedTuple):
    """Each tree's prediction (rows, trees, outputs) for the rows, and which trees left each out."""

    values: np.ndarray
    left_out: np.ndarray


def learn_warp(
    settings: Settings, targets: Targets, labels: Sequence[Hashable], pilot: Callable[[], Pilot]
) -> Warp | None:
    """None if no output has a bound, a warp or whole numbers. `labels` name the rows in errors."""
    y = targets.values
    require_within(settings, targets, labels)
    trial, parts = functools.cache(pilot), []
    for output, (transform, limits) in enumerate(_asked(settings, targets)):
        values = y[~np.isnan(y[:, output]), output]
        low, high = _keeping_sign(values) if limits == "auto" else as_limits(limits)
        shape = Shape()
        if transform == "log":
            shape, low = _logarithm(values), max(low, 0)
        elif transform == "auto" and len(np.unique(values)) >= _FEWEST_DISTINCT:
            trees = Pilot(trial().values[:, :, output], trial().left_out)
            shape = _best_shape(y[:, output], trees, low, high)
        parts.append((*shape, low, high, transform is not None and _is_count(values)))
    warp = Warp._make(np.array(parts, float).T.copy())
    bounded = np.isfinite([warp.low, warp.high]).any()
    return warp if bounded or (warp.power != 1).any() or np.any(warp.whole) else None


def require_within(settings: Settings, targets: Targets, labels: Sequence[Hashable]) -> None:
    """Refuse a measurement that the settings say is impossible."""
    for output, (transform, limits) in enumerate(_asked(settings, targets)):
        low, high = as_limits(None if limits == "auto" else limits)
        values, name = targets.values[:, output], targets.name(output)
        problems = {
            f"outside its bounds, {low:g} to {high:g}": (values < low) | (values > high),
            'which has no logarithm. Use the transform "auto"': (values < 0) & (transform == "log"),
        }
        for problem, rows in problems.items():
            if rows.any():
                row = int(rows.argmax())
                raise ValueError(
                    f"Output {name!r} is {values[row]:g} in row {cells.plain(labels[row])!r}, "
                    f"{problem}."
                )


def describe_warp(warp: Warp | None, targets: Targets) -> list[str]:
    """What is assumed of each output, in sentences."""
    sentences = []
    for output in range(targets.values.shape[1] if warp else 0):
        assert warp is not None
        own = jax.tree.map(float, warp.select(np.array(output)))
        limits = [
            f"{word} {end:g}"
            for word, end in (("below", own.low), ("above", own.high))
            if np.isfinite(end)
        ]
        claims = [f"cannot be {' or '.join(limits)}"] if limits else []
        if own.whole:
            claims.append("is measured in whole numbers")
        if own.power != 1:
            scale = "a logarithmic" if own.power == 0 else "a square-root"
            claims.append(
                f"is modelled on {scale} scale" + (", from the top" if own.unit < 0 else "")
            )
        if claims:
            sentences.append(f"{targets.name(output)!r} {', and '.join(claims)}.")
        sentences += _unstated_bounds(targets.values[:, output], own, targets.name(output))
    return sentences


def _unstated_bounds(y: np.ndarray, own: Warp, name: Hashable) -> list[str]:
    """Values that pile up at an end, as passes or full yields do, are probably on a bound.

    It is not assumed, since a count that has so far been 0 or 1 may yet be 2.
    """
    values = y[~np.isnan(y)]
    ends = (("below", values.min(), own.low), ("above", values.max(), own.high))
    least = max(_FEWEST_PILED, _PILED_SHARE * len(values))
    return [
        f"{name!r} can be {word} {end:g}, though {np.mean(values == end):.0%} of its values are "
        "exactly that."
        for word, end, bound in ends
        if np.isinf(bound) and least <= np.sum(values == end) < len(values)
    ]


def _asked(settings: Settings, targets: Targets) -> list[tuple[Transform, Limit]]:
    names, count = targets.names, targets.values.shape[1]
    transforms, limits = settings.each_transform(names, count), settings.each_limit(names, count)
    return list(zip(transforms, limits, strict=True))


def _is_count(values: np.ndarray) -> bool:
    return len(np.unique(values)) > 1 and bool((values == np.round(values)).all())


def _keeping_sign(values: np.ndarray) -> tuple[float, float]:
    positive, negative = (values > 0).any(), (values < 0).any()
    return (
        0.0 if positive and not negative else -np.inf,
        0.0 if negative and not positive else np.inf,
    )


def _logarithm(values: np.ndarray) -> Shape:
    """With zeros among the values, it is that of the value plus half the least positive one."""
    if not (values > 0).any():
        return Shape()
    shift = 0.0 if values.min() > 0 else values[values > 0].min() / 2
    unit = values.max() + shift
    return Shape(-shift, unit, 0, max(shift / unit, _LEAST_FIRST[0]), _LOG_HEADROOM)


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
        shapes.append(Shape(origin, far, power, max(near / far, _LEAST_FIRST[power]), 1.0))
    return shapes


def _best_shape(y: np.ndarray, pilot: Pilot, low: float, high: float) -> Shape:
    """The shape whose out-of-bag intervals have the least quantile loss, in the user's units.

    The likelihood would prefer a logarithm wherever values crowd near zero, whatever that did to
    the upper ends. A tree's leaf holds about one row, so one set of trees serves every shape.
    """
    rows = ~np.isnan(y) & (pilot.left_out.sum(axis=1) >= 2)
    if rows.sum() < _FEWEST_DISTINCT:
        return Shape()
    shapes = [Shape(), *_candidates(y[~np.isnan(y)])]
    warp = Warp(*np.array([(*shape, low, high) for shape in shapes]).T)
    y, left_out = y[rows, None], pilot.left_out[rows]
    members = warp.latent(pilot.values[rows][left_out, None] + np.zeros(len(shapes)))
    counts = left_out.sum(axis=1)

    def of_each_row(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.cumsum(counts) - counts) / counts[:, None]

    mean = of_each_row(members)
    variance = of_each_row((members - np.repeat(mean, counts, axis=0)) ** 2)
    scale = np.sqrt(variance + variance.mean(axis=0) / 2) + np.finfo(float).tiny
    radii = np.quantile(
        np.abs(warp.latent(y + np.zeros(len(shapes))) - mean) / scale, _LOSS_LEVELS, 0
    )
    reach, levels = radii[:, None] * scale, np.reshape(_LOSS_LEVELS, (-1, 1, 1))
    lower, upper = warp.outputs(np.stack([mean - reach, mean + reach]))
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    loss = np.log(np.mean(upper - lower + 2 / (1 - levels) * missed, axis=1) + 1e-300).mean(axis=0)
    return shapes[int(np.argmin(loss - _head_starts(shapes, y, low, high)))]


def _head_starts(shapes: list[Shape], y: np.ndarray, low: float, high: float) -> np.ndarray:
    """What each shape's loss is forgiven. The first shape is no warp."""
    below, above = y.mean() - low, high - y.mean()
    away = np.sign(above - below) if min(below, above) < _NEAR_A_BOUND * y.std() else 0
    warps = [_HEAD_STARTS[shape.power] * (shape.unit * away > 0) for shape in shapes[1:]]
    return np.append(_LEAST_GAIN / len(y), np.divide(warps, max(len(y), _FEW_ROWS)))
