"""Every traversal must reach the leaf that scikit-learn reaches."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

import jaxpi
from jaxpi.base.buckets import pad_rows
from jaxpi.base.tiling import Strategy
from jaxpi.members.trees.keys import input_keys, threshold_keys
from jaxpi.members.trees.leaf_values import tree_values
from jaxpi.model.packing import PackedTrees
from jaxpi.model.tree_nodes import read_trees
from tests.support import regression

leaves_of = jax.jit(lambda strategy, forest, x: forest.leaves(x, strategy), static_argnums=0)


def lay_out(estimators):
    structures = [estimator.tree_ for estimator in estimators]
    trees = read_trees(structures, [tree.value[:, :, 0] for tree in structures])
    return PackedTrees.of(trees, 0.0, 1.0, estimators[0].n_features_in_, 1)


def assert_same_leaves(estimators, x, layout=None):
    layout = layout or lay_out(estimators)
    x = pad_rows(x.astype(np.float32), max(len(x), 512))
    expected = np.column_stack([estimator.apply(x) for estimator in estimators])
    for strategy in (Strategy(False, bool(np.isnan(x).any())), Strategy(True)):
        leaves = np.asarray(leaves_of(strategy, layout.forest, x)).T
        np.testing.assert_array_equal(layout.nodes(leaves) - layout.trees.roots, expected)


def grow(X, y, **settings):
    return RandomForestRegressor(5, random_state=0, **settings).fit(X, y).estimators_


@given(st.integers(0, 10_000), st.integers(2, 200), st.sampled_from([None, 1, 4]))
def test_random_forests(seed, rows, depth):
    assert_same_leaves(grow(*regression(rows, seed), max_depth=depth), regression(512, seed + 1)[0])


@pytest.mark.parametrize("blanks", [0, 0.1])
@pytest.mark.parametrize(("rows", "features"), [(300, 37), (4000, 3)], ids=["wide", "deep"])
def test_wide_tables_and_trees_too_large_to_unpack(rows, features, blanks):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows + 512, features))
    X[rng.random(X.shape) < blanks] = np.nan
    assert_same_leaves(grow(X[:rows], rng.random(rows)), X[rows:])


@pytest.mark.parametrize("scale", [1.0, -1e-3, 1e20])
def test_values_on_and_beside_thresholds(scale):
    X, y = regression(60)
    estimators = grow(X * scale, y)
    tree = estimators[0].tree_
    edges = tree.threshold[tree.children_left >= 0].astype(np.float32)
    values = np.concatenate(
        [edges, *(np.nextafter(edges, np.float32(side)) for side in (-np.inf, np.inf))]
    )
    assert_same_leaves(estimators, np.random.default_rng(0).choice(values, (512, 4)))


def test_subnormal_values_beside_a_threshold_of_zero():
    X = np.repeat([[-1.0], [1.0]], 10, axis=0)
    forest = RandomForestRegressor(8, random_state=0).fit(X, X[:, 0])
    x = np.array([[-1.5e-45], [-0.0], [0.0], [1.5e-45]])
    assert forest.predict(x).tolist() == [-1, -1, -1, 1]
    model = jaxpi.from_sklearn(forest, X, X[:, 0], calibration="none")
    np.testing.assert_allclose(model.predict(x), [-1, -1, -1, 1])
    for x64 in (False, True):
        with jax.enable_x64(x64):
            mean = jax.jit(jaxpi.predict)(model.surrogate_, x).mean
        np.testing.assert_allclose(np.asarray(mean)[:, 0], [-1, -1, -1, 1])


@given(st.floats(allow_nan=False, width=32), st.floats(allow_nan=False))
def test_keys_compare_as_float32_against_float64(value, far):
    thresholds = np.array([far, value, np.nextafter(value, -np.inf), np.nextafter(value, np.inf)])
    key = int(input_keys(np.float32(value)))
    np.testing.assert_array_equal(key <= threshold_keys(thresholds), value <= thresholds)


@pytest.mark.parametrize("in_training", [False, True])
def test_missing_inputs(in_training):
    (X, y), x = regression(), regression(512, 1)[0]
    rng = np.random.default_rng(0)
    x[rng.random(x.shape) < 0.3] = np.nan
    if in_training:
        X[rng.random(X.shape) < 0.3] = np.nan
        y += 20 * np.isnan(X[:, :1])
    estimators = grow(X, y)
    assert any(np.isinf(e.tree_.threshold).any() for e in estimators) == in_training
    assert_same_leaves(estimators, x)


def test_a_root_beside_a_tree_200_levels_deep():
    X = np.eye(201)
    deep, root = (DecisionTreeRegressor().fit(X, y) for y in (np.arange(201.0) ** 2, np.ones(201)))
    assert (deep.get_depth(), root.get_depth()) == (200, 0)
    assert lay_out([deep, root]).forest.split.shape == (2, 512)
    assert_same_leaves([deep, root], X)


def test_wide_layout_when_child_and_feature_overflow_a_word():
    rng = np.random.default_rng(0)
    X = rng.random((5_000, 2))
    estimators = grow(X, rng.random(len(X)))[:2]
    structures = [estimator.tree_ for estimator in estimators]
    columns = np.array([3, 2**18 + 1])
    trees = read_trees(structures, [tree.value[:, :, 0] for tree in structures], [columns] * 2)
    layout = PackedTrees.of(trees, 0.0, 1.0, 2**18 + 2, 1)
    assert layout.forest.child is not None
    x = np.zeros((256, 2**18 + 2), np.float32)
    x[:, columns] = X[:256]
    expected = np.column_stack([estimator.apply(X[:256]) for estimator in estimators])
    for accelerator in (False, True):
        leaves = np.asarray(leaves_of(Strategy(accelerator), layout.forest, x)).T
        np.testing.assert_array_equal(layout.nodes(leaves) - trees.roots, expected)


def test_the_walk_alone_and_the_sweep_alone():
    estimators = grow(*regression())
    layout = lay_out(estimators)
    none, whole = np.zeros(5, np.int32), np.full(5, 30, np.int32)
    for sweep, walk in ((none, whole), (whole, none)):
        forest = dataclasses.replace(layout.forest, sweep_blocks=sweep, walk_steps=walk)
        assert_same_leaves(
            estimators, regression(512, 1)[0], dataclasses.replace(layout, forest=forest)
        )


@pytest.mark.parametrize("accelerator", [False, True])
@pytest.mark.parametrize("trees", [5, 16])
def test_moments_are_numpys(accelerator, trees):
    X, y = regression()
    estimators = RandomForestRegressor(trees, random_state=0).fit(X, y).estimators_
    forest, strategy = lay_out(estimators).forest, Strategy(accelerator)
    leaves = leaves_of(strategy, forest, X.astype(np.float32))
    expected = np.stack([estimator.predict(X) for estimator in estimators], axis=1)
    mean, cov = jax.jit(lambda x: forest.moments(x, strategy))(X.astype(np.float32))
    np.testing.assert_allclose(jax.jit(tree_values)(forest, leaves), expected, rtol=1e-6)
    np.testing.assert_allclose(mean, expected.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(cov, [np.cov(row.T) for row in expected], atol=1e-5)


def test_a_table_stored_by_column_reaches_the_same_leaves():
    X, y = regression()
    forest = RandomForestRegressor(5, random_state=0).fit(X, y)
    rows = regression(9001, seed=1)[0]
    rows[5000::7, 1] = np.nan
    model, by_column = jaxpi.from_sklearn(forest, X, y), np.asfortranarray(rows)
    for table in (by_column, pd.DataFrame(by_column)):
        np.testing.assert_allclose(model.predict(table), forest.predict(rows), atol=1e-5)
    by_column[8500, 3] = np.inf
    with pytest.raises(ValueError, match="Column 3 is infinite in row 8500"):
        model.predict(by_column)
