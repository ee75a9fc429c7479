"""Calibrate a forest that the user trained with scikit-learn."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.ensemble import BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.validation import check_is_fitted

from jaxpi.base.types import Data
from jaxpi.calibration.calibration import Method
from jaxpi.calibration.correlations import Correlation
from jaxpi.model.cautions import warn_of_repeats
from jaxpi.model.estimator import ForestRegressor, as_estimator
from jaxpi.model.settings import Settings, check_calibration_settings
from jaxpi.model.training import TrainingRows, assemble
from jaxpi.model.tree_nodes import impurity_importances, read_trees
from jaxpi.tables.alignment import aligned
from jaxpi.tables.encoding import numeric_encoding
from jaxpi.tables.intake import as_table
from jaxpi.tables.scaling import no_input_scaling
from jaxpi.tables.seen_inputs import SeenInputs
from jaxpi.tables.targets import read_targets

_OTHER_ROWS = (
    "Cannot calibrate: X and y are not the rows that the forest was fitted on, in the same order "
    "({}). Out-of-bag residuals exist only for those rows."
)
_TREES_CHECKED = 8

_Bagged: TypeAlias = RandomForestRegressor | ExtraTreesRegressor | BaggingRegressor


def from_sklearn(
    forest: _Bagged,
    X: Data,
    y: Data,
    *,
    calibration: Method = "quantile",
    level: float = 0.683,
    correlation: Correlation = "bootstrap",
) -> ForestRegressor:
    """Calibrate a fitted forest on the rows it was fitted on, without training it again.

    Args:
        forest: A `RandomForestRegressor`, or a bootstrapped `ExtraTreesRegressor` or
            `BaggingRegressor` of trees. It is not changed.
        X: The inputs that it was fitted on, in the same order.
        y: Their outputs.
        calibration: As for `ForestRegressor`.
        level: As for `ForestRegressor`.
        correlation: As for `ForestRegressor`.

    Returns:
        A fitted `ForestRegressor` with the same trees.

    Examples:
        >>> from sklearn.ensemble import RandomForestRegressor
        >>> x = model.encode(X)
        >>> jaxpi.from_sklearn(RandomForestRegressor(64).fit(x, y), x, y).n_outputs_
        2
    """
    check_calibration_settings(calibration, level, correlation)
    _check_kind(forest)
    structures = [tree.tree_ for tree in forest.estimators_]
    columns = getattr(forest, "estimators_features_", None)
    trees = read_trees(structures, [tree.value[:, :, 0] for tree in structures], columns)

    table = as_table(X)
    if hasattr(forest, "feature_names_in_"):
        encoding = numeric_encoding(forest.feature_names_in_, named=True)
    else:
        encoding = numeric_encoding(range(forest.n_features_in_), named=False)
    encoded = encoding.encode(table, {})
    encoding.reject_infinite(encoded, table)
    scaling = no_input_scaling(encoding.width)
    x, targets = scaling.apply(encoded), read_targets(aligned(y, table, "y"), len(table))
    inbag = _bag_counts(forest, len(table))
    if targets.values.shape[1] != trees.value.shape[1] or np.isnan(targets.values).any():
        raise ValueError(_OTHER_ROWS.format(f"it had {trees.value.shape[1]} outputs and no blanks"))
    # After a warm start, the last trees may have had other rows than the first.
    for index in np.unique(np.linspace(0, len(structures) - 1, _TREES_CHECKED, dtype=int)):
        seen = x if columns is None else x[:, columns[index]]
        _check_rows(forest.estimators_[index], seen, targets.values, inbag[index])

    first = forest.estimators_[0]
    settings = Settings(
        n_estimators=len(structures),
        calibration=calibration,
        level=level,
        correlation=correlation,
        splitter=first.splitter,
        max_features=first.max_features,
        min_samples_leaf=first.min_samples_leaf,
        max_depth=first.max_depth,
        n_jobs=None,
        random_state=forest.random_state,
    )
    importances = impurity_importances(trees, structures, encoding.width)
    inputs = SeenInputs.of(encoding, encoded)
    rows = TrainingRows(encoding, scaling, x, targets, inbag, np.arange(len(x)), inputs)
    fitted = assemble(settings, rows, trees, importances)
    if calibration != "none":
        warn_of_repeats(fitted.repeats)
    return as_estimator(settings, fitted)


def _check_kind(forest: _Bagged) -> None:
    kind = type(forest).__name__
    if hasattr(forest, "__sklearn_tags__") and is_classifier(forest):
        raise ValueError(f"Cannot calibrate a {kind}: a classifier has no residuals to rescale by.")
    if not isinstance(forest, _Bagged):
        raise TypeError(
            f"Cannot calibrate a {kind}: it needs the bags of a RandomForestRegressor, "
            "ExtraTreesRegressor or BaggingRegressor."
        )
    check_is_fitted(forest)
    if not forest.bootstrap:
        raise ValueError(
            f"Cannot calibrate a {kind} with bootstrap=False: calibration needs the out-of-bag "
            "rows of bootstrap samples. Refit it with bootstrap=True."
        )
    if not all(isinstance(tree, DecisionTreeRegressor) for tree in forest.estimators_):
        raise ValueError(
            f"The members of this {kind} are not decision trees. Give their predictions to "
            "jaxpi.calibrate instead."
        )
    if len(forest.estimators_) < 2:
        raise ValueError("Cannot calibrate a single tree: a spread needs at least 2 trees.")
    if any(_has_categorical_inputs(tree) for tree in forest.estimators_):
        raise ValueError(
            "This forest has categorical splits (categorical_features), which jaxpi cannot route. "
            "Refit it on one-hot columns, or give the table to jaxpi.ForestRegressor."
        )


def _has_categorical_inputs(tree: DecisionTreeRegressor) -> bool:
    kinds = getattr(tree.tree_, "split_kind", None)
    splits = kinds is not None and (kinds[tree.tree_.children_left >= 0] > 0).any()
    return bool(splits or np.any(getattr(tree, "is_categorical_", None)))


def _bag_counts(forest: _Bagged, rows: int) -> np.ndarray:
    samples = forest.estimators_samples_
    if len(samples) != len(forest.estimators_):
        raise ValueError("Cannot calibrate: after warm_start the forest has lost its earlier bags.")
    drawn_from = 1 + max(int(sample.max()) for sample in samples)
    if drawn_from > rows or drawn_from == len(samples[0]) != rows:
        raise ValueError(_OTHER_ROWS.format(f"its bags draw from {drawn_from} rows, not {rows}"))
    return np.array([np.bincount(sample, minlength=rows) for sample in samples], np.int32)


def _check_rows(
    tree: DecisionTreeRegressor, x: np.ndarray, y: np.ndarray, counts: np.ndarray
) -> None:
    """The bag's rows must fill the tree's leaves, with outputs that give the leaves' values."""
    structure, rows = tree.tree_, np.flatnonzero(counts)
    reached = structure.apply(np.ascontiguousarray(x[rows]))
    leaves = np.flatnonzero(structure.children_left < 0)
    # A row of weight zero is in the bag but not in the leaf's count.
    wrong = np.bincount(reached, minlength=structure.node_count) < structure.n_node_samples
    # With NaN inputs, some scikit-learn versions send a few rows elsewhere after training.
    tolerated = 0.2 if np.isnan(x).any() else 0
    if wrong[leaves].mean() > tolerated:
        raise ValueError(_OTHER_ROWS.format("the inputs do not fall in its leaves"))
    if tree.monotonic_cst is not None:
        return
    by_leaf = pd.DataFrame(y[rows]).groupby(reached)
    low, high = by_leaf.min(), by_leaf.max()
    nodes = low.index.to_numpy()
    total = np.bincount(reached, counts[rows])[nodes]
    is_mean = tree.criterion != "absolute_error"
    if is_mean and np.array_equal(total, structure.weighted_n_node_samples[nodes]):
        low = high = (
            pd.DataFrame(y[rows] * counts[rows, None]).groupby(reached).sum() / total[:, None]
        )
    slack, value = 1e-6 * np.abs(y).max(axis=0), structure.value[nodes, :, 0]
    if ((value < low - slack) | (value > high + slack)).any(axis=1).mean() > tolerated:
        raise ValueError(_OTHER_ROWS.format("the outputs do not give its leaves' values"))
