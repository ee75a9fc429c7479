import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxpi import plot
from tests.support import regression

X, y = regression(100, seed=1)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_an_ellipse_is_the_edge_of_the_joint_region(either, ax):
    p = either.predict_distribution(X[:2])
    assert plot.ellipses(p, {1: (None, 7), 0: (2, None)}, level=0.9, ax=ax) is ax
    circle = np.column_stack([np.cos(np.arange(7)), np.sin(np.arange(7))])
    edge = (ax.patches[0].get_transform() - ax.transData).transform(circle)
    plane = p.marginal([1, 0])[0]
    assert plane.contains(plane.mean + 0.99 * (edge - plane.mean), 0.9).all()
    assert not plane.contains(plane.mean + 1.01 * (edge - plane.mean), 0.9).any()
    assert ax.patches[-1].get_bbox().x1 == pytest.approx(7) and ax.patches[-1].get_y() == 2


def test_predicted_against_observed_and_coverage(model, ax):
    p = model.predict_distribution(X)
    points = np.concatenate(
        [bars[0].get_xydata() for bars in plot.predicted_vs_observed(p, y, 2, ax=ax).containers]
    )
    np.testing.assert_allclose(
        np.sort(points, axis=0), np.sort(np.c_[y[:, 2], p.mean[:, 2]], axis=0)
    )
    level, share = plot.coverage(p, y).lines[0].get_xydata()[9]
    assert share == p.contains(y, level).mean()


def test_residuals_and_rounds(ax):
    normal = np.random.default_rng(0).normal(size=5000)
    observed, ideal = plot.residuals(normal, cumulative=True, ax=ax).lines
    np.testing.assert_allclose(observed.get_ydata(), ideal.get_ydata(), atol=0.02)
    violins = plot.rounds({"a": [1, 2, 9], "b": [3, 3, 3]})
    assert [label.get_text() for label in violins.get_xticklabels()] == ["a", "b"]


def test_no_legend_covers_data(model):
    p, figure = model.predict_distribution(X), Figure(layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    plot.predicted_vs_observed(p, y, ax=axes[0])
    plot.ellipses(p[:2], {0: (2, None)}, ax=axes[1])
    plot.coverage(p, y, ax=axes[2])
    plot.residuals(model.oob_residuals_, ax=axes[3])
    figure.draw_without_rendering()
    for legend in (ax.get_legend().get_window_extent() for ax in axes):
        assert not any(legend.overlaps(ax.bbox) for ax in axes) and legend.y0 >= 0
