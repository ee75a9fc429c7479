"""Pictures of predictions and studies. Each function takes and returns matplotlib axes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import jax
import numpy as np
import numpy.typing as npt
from scipy import stats

from jaxpi import metrics
from jaxpi.acquisition.goals import Goals, box_for
from jaxpi.base.types import Data
from jaxpi.distribution.outputs import output_index, output_indices
from jaxpi.distribution.prediction import Prediction, observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coverage", "ellipses", "predicted_vs_observed", "residuals", "rounds"]

_GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}
_RESIDUAL_REACH = 5


class _HasRounds(Protocol):
    @property
    def rounds(self) -> np.ndarray: ...


def predicted_vs_observed(
    prediction: Prediction,
    y: Data,
    output: Hashable = 0,
    *,
    level: float = 0.683,
    ax: Axes | None = None,
) -> Axes:
    """One output's predictions, with their intervals at `level`, against the observed values.

    Args:
        prediction: The predictions for some rows.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.
        output: Which output, by name or position.
        level: The share of outcomes to hold, such as 0.95.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = jaxpi.plot.predicted_vs_observed(model.predict_distribution(X), y, "z")
    """
    ax, column = _axes(ax), _column(prediction, output)
    truth, mean = (
        np.asarray(observed(prediction, y))[:, column],
        np.asarray(prediction.mean)[:, column],
    )
    low, high = (np.asarray(end)[:, column] for end in prediction.interval(level))
    for rows, label, colour in (
        ((low <= truth) & (truth <= high), f"in the {100 * level:.3g}% interval", "C0"),
        ((truth < low) | (truth > high), "outside it", "C3"),
    ):
        # A skewed prediction's mean can lie just outside a narrow interval.
        reach = np.maximum([mean - low, high - mean], 0)[:, rows]
        bars = ax.errorbar(truth[rows], mean[rows], reach, fmt="o", ms=3, lw=0.6, color=colour)
        bars.set_label(f"{label} ({rows.sum()})")
    ax.axline((mean[0], mean[0]), slope=1, **_GUIDE)
    name = _label(prediction, column)
    ax.set(xlabel=f"Observed {name}", ylabel=f"Predicted {name}")
    legend_below(ax)
    return ax


def ellipses(
    prediction: Prediction,
    goals: Goals | None = None,
    outputs: Sequence[Hashable] | None = None,
    *,
    level: float = 0.683,
    ax: Axes | None = None,
) -> Axes:
    """Each row's joint region in two outputs, over the region that meets the goals.

    The outputs are by default the first two that have goals. A warp or a bound bends the ellipse.

    Args:
        prediction: The predictions for some rows.
        goals: `{output: (low, high)}`, with None for an open side.
        outputs: The two outputs.
        level: The share of outcomes to hold, such as 0.95.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = jaxpi.plot.ellipses(p, {"a": (0, None), "b": (0, None)})
    """
    require_matplotlib()
    from matplotlib.patches import Ellipse
    from matplotlib.transforms import Affine2D

    count = prediction.latent.mean.shape[-1]
    box = box_for(prediction, goals) if goals else None
    if outputs is None:
        pair = list(dict.fromkeys([*([] if box is None else box.outputs.tolist()), *range(count)]))[
            :2
        ]
    else:
        pair = list(output_indices(outputs, prediction.output_names, count))
    if len(pair) != 2:
        raise ValueError(f"An ellipse needs two outputs; got {len(pair)}.")
    ax, plane = _axes(ax), prediction._select(tuple(pair))
    latent, warp = plane.latent, jax.device_get(plane.warp)
    areas, centres = np.asarray(metrics.region_volume(latent, level)), np.asarray(plane.mean)
    rows = zip(*map(np.asarray, (latent.mean, latent.std, latent.corr)), areas, strict=True)
    for number, (mean, std, corr, area) in enumerate(rows):
        # Drawn in standard units and then stretched, since the outputs' scales may differ vastly.
        spread = np.sqrt([1 + corr[0, 1], 1 - corr[0, 1]])
        radius = np.sqrt(area / (np.pi * spread.prod() * std.prod()))
        shape = Ellipse(
            (0, 0), *(2 * radius * spread), angle=45, color=f"C{number % 10}", fill=False
        )
        placed = Affine2D().scale(*std).translate(*mean)
        if warp is None:
            shape.set_transform(placed + ax.transData)
            ax.add_patch(shape)
        else:
            angle = np.linspace(0, 2 * np.pi, 256)
            circle = np.column_stack([np.cos(angle), np.sin(angle)])
            edge = warp.outputs((shape.get_patch_transform() + placed).transform(circle))
            ax.fill(*edge.T, color=f"C{number % 10}", fill=False)
        ax.plot(*centres[number], "o", ms=4, color=f"C{number % 10}")
    if box is not None:
        sides = {
            int(o): (float(low), float(high))
            for o, low, high in zip(box.outputs, box.low, box.high, strict=True)
        }
        _shade(ax, [sides.get(column, (-np.inf, np.inf)) for column in pair])
    ax.set(xlabel=_label(prediction, pair[0]), ylabel=_label(prediction, pair[1]))
    return ax


def coverage(
    prediction: Prediction | Mapping[str, Prediction], y: Data, *, ax: Axes | None = None
) -> Axes:
    """The share of rows inside the joint region at each level. Name several to compare them.

    Args:
        prediction: A prediction, or several as `{name: prediction}`.
        y: The measured outputs, (rows, outputs), with NaN for a blank. A table is matched by name.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = jaxpi.plot.coverage(model.predict_distribution(X), y)
    """
    ax, levels = _axes(ax), np.append(np.linspace(0.05, 0.95, 19), 0.99)
    named = prediction if isinstance(prediction, Mapping) else {"prediction": prediction}
    for name, one in named.items():
        ax.plot(levels, metrics.coverage_curve(one, y, levels), marker=".", label=name)
    ax.plot([0, 1], [0, 1], label="ideal", **_GUIDE)
    ax.set(xlabel="Level of the region", ylabel="Share of rows inside", xlim=(0, 1), ylim=(0, 1))
    legend_below(ax)
    return ax


def residuals(
    standardised: npt.ArrayLike, *, cumulative: bool = False, ax: Axes | None = None
) -> Axes:
    """The distribution of residuals over their standard deviations, beside a unit normal's.

    Args:
        standardised: Errors over their predicted standard deviations. NaN is skipped.
        cumulative: Draw the share below each value, not a histogram.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = jaxpi.plot.residuals(model.oob_residuals_ / model.alpha_)
    """
    ax, values = _axes(ax), np.asarray(standardised, float).ravel()
    values = values[~np.isnan(values)]
    if not len(values):
        raise ValueError("There are no residuals to plot.")
    grid = np.linspace(-_RESIDUAL_REACH, _RESIDUAL_REACH, 201)
    if cumulative:
        ax.plot(grid, np.searchsorted(np.sort(values), grid) / len(values), label="observed")
    else:
        edges = np.linspace(grid[0], grid[-1], int(np.clip(2 * np.sqrt(len(values)), 11, 61)))
        density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
        beyond = np.mean(np.abs(values) > _RESIDUAL_REACH)
        ax.stairs(
            density, edges, fill=True, alpha=0.6, label=f"observed ({beyond:.1%} off the axis)"
        )
    ax.plot(
        grid,
        (stats.norm.cdf if cumulative else stats.norm.pdf)(grid),
        label="unit normal",
        **_GUIDE,
    )
    ax.set(xlabel="Standard residual", ylabel="Cumulative share" if cumulative else "Density")
    legend_below(ax)
    return ax


def rounds(
    simulations: Mapping[str, _HasRounds | npt.ArrayLike], *, ax: Axes | None = None
) -> Axes:
    """A violin of the rounds in each named simulation, marked at percentiles 5, 50 and 95.

    Args:
        simulations: By name: results of `simulate`, or each trial's rounds.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = jaxpi.plot.rounds({"guided": [3, 5, 4], "random": [9, 30, 17]})
    """
    ax = _axes(ax)
    samples = [np.asarray(getattr(one, "rounds", one), float) for one in simulations.values()]
    ax.violinplot(samples, showextrema=False, quantiles=[[0.05, 0.5, 0.95]] * len(samples))
    ax.set_xticks(range(1, len(samples) + 1), list(simulations))
    ax.set(ylabel="Rounds to meet the goals", ylim=(0, None))
    return ax


def require_matplotlib() -> None:
    """It is imported only to draw, so that `from jaxpi import *` works without it."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run pip install matplotlib, or install jaxpi with its "
            '"plot" extra.'
        ) from error


def _axes(ax: Axes | None) -> Axes:
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def legend_below(ax: Axes) -> None:
    """Under the axis's label, where it can cover nothing."""
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
    ax.legend(fontsize="small", frameon=False, ncols=2, columnspacing=1, **below)


def _column(prediction: Prediction, output: Hashable) -> int:
    return output_index(output, prediction.output_names, prediction.latent.mean.shape[-1])


def _label(prediction: Prediction, column: int) -> str:
    names = prediction.output_names
    # A dollar sign would start matplotlib's mathematics, which may not parse the rest.
    return f"output {column}" if names is None else str(names[column]).replace("$", r"\$")


def _shade(ax: Axes, bounds: list[tuple[float, float]]) -> None:
    """Widen the view to show the goals' edges, and shade the part of it that meets them."""
    from matplotlib.patches import Rectangle

    ax.autoscale_view()
    views = []
    for view, sides in zip((ax.get_xlim(), ax.get_ylim()), bounds, strict=True):
        edges = [side for side in sides if np.isfinite(side)]
        margin = 0.1 * np.ptp([*view, *edges])
        reach = [*view, *(edge - margin for edge in edges), *(edge + margin for edge in edges)]
        views.append((min(reach), max(reach)))
    (left, right), (bottom, top) = (np.clip(s, *v) for s, v in zip(bounds, views, strict=True))
    region = Rectangle(
        (left, bottom), right - left, top - bottom, color="C2", alpha=0.15, lw=0, label="goals met"
    )
    ax.add_patch(region)
    ax.set(xlim=views[0], ylim=views[1])
    legend_below(ax)
