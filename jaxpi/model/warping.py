"""Settle each output's bounds, and the scale on which it is modelled."""

import functools
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from jaxpi.distribution.warp import Warp
from jaxpi.model.settings import Limit, Settings, Transform, as_limits
from jaxpi.model.warp_choice import FEWEST_DISTINCT, LEAST_FIRST, Pilot, Shape, best_shape
from jaxpi.tables import cells
from jaxpi.tables.targets import Targets

# An explicit logarithm stays one up to this many times the largest measurement.
_LOG_HEADROOM = 3.0
_FEWEST_PILED, _PILED_SHARE = 5, 0.15
# A count would then have had none only once in twenty times.
_TWOS_EXPECTED = 3


def learn_warp(
    settings: Settings, targets: Targets, labels: Sequence[Hashable], pilot: Callable[[], Pilot]
) -> Warp | None:
    """None if no output has a bound, a warp or whole numbers. `labels` name the rows in errors."""
    y = targets.values
    require_within(settings, targets, labels)
    trial, parts = functools.cache(pilot), []
    for output, (transform, limits) in enumerate(_asked(settings, targets)):
        values = y[~np.isnan(y[:, output]), output]
        low, high = _evident_bounds(values) if limits == "auto" else as_limits(limits)
        shape = Shape()
        if transform == "log":
            shape, low = _logarithm(values), max(low, 0)
        elif transform == "auto" and len(np.unique(values)) >= FEWEST_DISTINCT:
            own = trial()._replace(values=trial().values[:, :, output])
            shape = best_shape(y[:, output], own, low, high)
        whole = transform is not None and _is_count(values)
        pulled = settings.smooth and np.isin((low, high), values).any()
        parts.append((*shape, low, high, whole, pulled))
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


def is_pass_or_fail(values: np.ndarray) -> bool:
    """Whether they are 0 and 1, with so many 1s that a Poisson count would have shown a 2."""
    if set(np.unique(values).tolist()) != {0, 1}:
        return False
    return bool(values.sum() * values.mean() / 2 >= _TWOS_EXPECTED)


def _unstated_bounds(y: np.ndarray, own: Warp, name: Hashable) -> list[str]:
    """Values that pile up at an end, as full yields do, are probably on a bound.

    It is not assumed, since a rating that has so far stopped at 4 may yet be 5.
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


def _evident_bounds(values: np.ndarray) -> tuple[float, float]:
    if is_pass_or_fail(values):
        return 0.0, 1.0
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
    return Shape(-shift, unit, 0, max(shift / unit, LEAST_FIRST[0]), _LOG_HEADROOM)
