"""What the smooth member makes of categorical inputs."""

import dataclasses
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import jaxpi
from jaxpi.base.contents import Contents
from jaxpi.exceptions import UnseenCategoryWarning
from jaxpi.model.estimator import state_of
from jaxpi.storage.models import describe_fitted, restore_fitted

INPUTS = ["ligand", "base", "solvent", "halide"]


def reactions(rows, seed):
    """Each of eight categories of each input adds its own amount."""
    effects = np.random.default_rng(0).normal(size=(4, 8))
    rng = np.random.default_rng(seed)
    codes = rng.integers(8, size=(rows, 4))
    X = pd.DataFrame(np.array(list("abcdefgh"))[codes], columns=INPUTS)
    return X, effects[np.arange(4), codes].sum(axis=1) + 0.1 * rng.normal(size=rows)


def fitted(X, y):
    return jaxpi.ForestRegressor(smooth=True, calibration="student", random_state=0).fit(X, y)


def processes(model):
    return state_of(model).surrogate.ensemble.processes


def belief(model, X):
    state = state_of(model)
    x = state.surrogate.scaling.apply(np.asarray(state.encoding.encode(X, {}), float))
    return np.array(processes(model).belief(x, missing=False))


@pytest.fixture(scope="module")
def model():
    return fitted(*reactions(48, 1))


@pytest.mark.filterwarnings("ignore::jaxpi.exceptions.UnseenCategoryWarning")
def test_additive_categories_are_learnt_nearly_as_a_linear_model_learns_them(model):
    (X, y), (new, truth) = reactions(48, 1), reactions(500, 2)
    known = pd.get_dummies(X)
    linear = Ridge(0.05).fit(known, y).predict(pd.get_dummies(new)[known.columns])
    assert np.std(model.predict(new) - truth) < 1.5 * np.std(linear - truth)


def test_a_new_category_is_believed_to_be_like_a_listed_one_with_no_rows(model):
    own, row = processes(model), reactions(48, 1)[0].assign(ligand="new")
    encoded = np.asarray(state_of(model).encoding.encode(row, {}), np.float32)

    def widened(array, value):
        return np.append(array, np.broadcast_to(value, (*array.shape[:-1], 1)), axis=-1)

    usual = np.sqrt(own.kernel.relevance[:, :8] ** 2 @ own.ranges.centre[:8, None])
    listed = dataclasses.replace(
        own,
        ranges=type(own.ranges)(
            *(widened(a, v) for a, v in zip(own.ranges[:5], (0, 0, 0.5**0.5, 0, 0), strict=True))
        ),
        centres=type(own.centres)(*(widened(part, 0) for part in own.centres)),
        kernel=own.kernel._replace(
            relevance=widened(own.kernel.relevance, usual),
            additive=widened(own.kernel.additive, own.kernel.additive[:, :1]),
        ),
    )
    expected = listed.belief(widened(encoded, 1), missing=False)
    np.testing.assert_allclose(belief(model, row), expected, atol=1e-4)


def test_a_listed_category_has_no_doubt_of_being_new(model):
    own, rows = processes(model), reactions(48, 1)[0]
    plain = dataclasses.replace(own, ranges=own.ranges._replace(exhaustive=None))
    expected = plain.belief(np.float32(model.encode(rows)), missing=False)
    np.testing.assert_allclose(belief(model, rows), expected, atol=1e-4)


def test_skipping_the_numbers_that_have_no_effect_changes_nothing(tmp_path):
    rng, (X, y) = np.random.default_rng(0), reactions(48, 1)
    numbers = pd.DataFrame(rng.random((48, 60))).add_prefix("x").mask(rng.random((48, 60)) < 0.1)
    X = pd.concat([numbers.iloc[:, :20], X[["base"]], numbers.iloc[:, 20:]], axis=1)
    wide = fitted(X, y)
    jaxpi.save(wide, tmp_path / "wide.jaxpi")
    x = np.float32(state_of(wide).encoding.encode(X.assign(base=["new", "a", None] * 16), {}))
    own, loaded = processes(wide), processes(jaxpi.load(tmp_path / "wide.jaxpi"))
    for places in (own.affecting, loaded.affecting):
        np.testing.assert_array_equal(places, 20 + np.arange(X["base"].nunique()))
    score = jax.jit(lambda some: (some.belief(x, True), some.path_deviations(x, True)))
    found, expected = score(own), score(dataclasses.replace(own, affecting=None))
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-5), found, expected)


@pytest.mark.parametrize("at_once", [7, 16, 100])
def test_the_belief_is_the_same_in_tiles_of_any_length(model, at_once):
    x = np.float32(model.encode(reactions(48, 1)[0]))
    x[::5, :8] = 0
    own = processes(model)
    np.testing.assert_allclose(own.belief(x, False, at_once), own.belief(x, False), atol=1e-5)


def test_a_category_that_is_unlike_the_others_stands_apart():
    X, _ = reactions(64, 3)
    X = X[["ligand"]].assign(heat=np.linspace(0, 1, 64))
    y = np.sin(4 * X["heat"]) * np.where(X["ligand"] == "c", -1, 1)
    assert np.argmax(processes(fitted(X, y)).kernel.relevance[0, :8]) == "abcdefgh".index("c")


def test_intervals_for_a_new_category_hold_its_unknown_effect():
    (X, y), (new, truth), held = reactions(64, 4), reactions(400, 5), []
    for category in "abcdefgh":
        seen, asked = X["ligand"] != category, new["ligand"] == category
        with pytest.warns(UnseenCategoryWarning):
            low, high = fitted(X[seen], y[seen]).predict_distribution(new[asked]).interval(0.95)
        held.append(np.mean((low[:, 0] < truth[asked]) & (truth[asked] < high[:, 0])))
    assert np.mean(held) > 0.85


def test_a_blank_that_training_saw_is_a_category_of_its_own():
    X, y = reactions(64, 6)
    X["ligand"] = X["ligand"].mask(X["ligand"] == "a")
    mean, variance = belief(fitted(X, y), X)[:, :, 0]
    assert np.abs(mean - (y - y.mean()) / y.std()).max() < 0.2
    assert variance[X["ligand"].isna()].mean() < 2 * np.median(variance)


def test_the_effects_are_saved(model, tmp_path):
    new = reactions(20, 7)[0]
    jaxpi.save(model, tmp_path / "model.jaxpi")
    loaded = jaxpi.load(tmp_path / "model.jaxpi")
    np.testing.assert_array_equal(processes(loaded).paths.slopes, processes(model).paths.slopes)
    for rows in (new, new.assign(base="new")):
        np.testing.assert_array_equal(belief(loaded, rows), belief(model, rows))


@pytest.mark.parametrize("lost", ["smooth/kernel/additive", "smooth/paths/slopes"])
def test_a_file_with_half_of_the_effects_is_refused(model, lost):
    contents = describe_fitted(state_of(model))
    arrays = {name: array for name, array in contents.arrays.items() if name != lost}
    with pytest.raises((KeyError, ValueError), match=lost):
        restore_fitted(Contents(contents.manifest, arrays))
