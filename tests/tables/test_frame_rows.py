"""A long frame that is read by its columns, beside the same frame read as any other."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi.exceptions import UnseenCategoryWarning
from jaxpi.tables.encoding import learn_encoding
from jaxpi.tables.frame_rows import FrameRows, by_columns
from tests.support import lab_table

ROWS = 40_000
GOALS = {"ZT": (1.5, None), "kappa": (None, 1.5)}


@pytest.fixture(scope="module")
def fitted():
    return jaxpi.ForestRegressor(random_state=0).fit(*lab_table())


@pytest.fixture
def pool():
    X = lab_table(ROWS, seed=1)[0].set_axis(np.arange(ROWS)[::-1] + 100)
    return X.assign(note="n" + X.index.astype(str))[["load", "note", "annealed", "dopant", "heat"]]


@pytest.mark.parametrize(
    "rows", [slice(None), slice(5, 900), slice(0), slice(9, 3, -2), np.array([7, 39_999, 7])]
)
def test_every_kind_of_column_is_encoded_as_usual(pool, rows):
    count = np.arange(ROWS) % 7
    frame = pool.drop(columns="note").assign(
        small=count.astype(np.uint8),
        single=np.where(count, pool["load"], np.nan).astype(np.float32),
        nullable=pd.array(np.where(count, count, None), "Int64"),
        coded=pd.Categorical(count),
        waited=pd.to_timedelta(count, "min"),
        solvent=np.where(count, "water", "ethanol"),
    )
    polarity = pd.DataFrame({"polarity": [1, 0.65], "boils": [100, 78]}, ["water", "ethanol"])
    encoding = learn_encoding(frame[:50], {"solvent": polarity})
    # A category may come back as plain numbers, and a number as text.
    frame = frame.assign(coded=count, heat=frame["heat"].astype(str)).iloc[:, ::-1]
    chosen = by_columns(frame, encoding)[rows]
    *whole, last = chosen.encode({}, float, 64)
    assert all(len(tile) == 64 for tile in whole)
    np.testing.assert_array_equal(np.vstack([*whole, last]), encoding.encode(frame.iloc[rows], {}))
    pd.testing.assert_frame_equal(chosen.fetch(), frame.iloc[rows])


def test_only_a_long_frame_that_is_stored_by_column_is_read_so():
    values = np.random.default_rng(0).random((ROWS, 3))
    encoding = learn_encoding(values)
    by_row, by_column = (pd.DataFrame(v, copy=False) for v in (values, np.asfortranarray(values)))
    assert all(by_columns(t, encoding) is t for t in (values, by_row, by_column[:100]))
    unnamed = by_columns(by_column.set_axis(["c", "a", "a"], axis=1), encoding)
    np.testing.assert_array_equal(unnamed.encode({}, float, ROWS), [values])
    with pytest.raises(ValueError, match="X has 2 features"):
        by_columns(by_column[[0, 1]], encoding)


def test_its_tiles_reach_jax_without_a_copy(pool):
    rows = by_columns(pool, learn_encoding(lab_table()[0]))
    for tile in rows.encode({}, np.float32, 4096):
        assert jax.device_put(tile.T).unsafe_buffer_pointer() == tile.ctypes.data


@pytest.mark.parametrize("exact", [True, False])
def test_a_screen_gives_the_frames_own_rows(fitted, pool, exact):
    assert isinstance(by_columns(pool, learn_encoding(lab_table()[0])), FrameRows)
    found = jaxpi.screen(fitted, pool, GOALS, exact=exact)
    expected = jaxpi.screen(fitted, fitted.encode(pool), GOALS)
    np.testing.assert_array_equal([found.index, found.score], [expected.index, expected.score])
    pd.testing.assert_frame_equal(found.rows, pool.iloc[found.index])


def test_inputs_that_float32_cannot_hold_keep_their_precision(pool):
    X, y = lab_table()
    model = jaxpi.ForestRegressor(random_state=0).fit(X.assign(load=1e9 + X["load"]), y)
    pool = pool.assign(load=1e9 + pool["load"])
    pool.loc[105, "heat"] = 1e300
    np.testing.assert_array_equal(model.predict(pool), model.predict(model.encode(pool)))


def test_what_is_wrong_is_named(fitted, pool):
    pool.loc[105, "dopant"], pool.loc[106, "heat"] = "Pb", 1e300
    with pytest.warns(UnseenCategoryWarning, match="'dopant' has 'Pb'"):
        jaxpi.screen(fitted, pool, GOALS)
    with pytest.raises(ValueError, match=r"missing the input columns \['load'\]"):
        fitted.predict(pool.drop(columns="load"))
    pool.loc[107, "load"] = np.inf
    with pytest.raises(ValueError, match="Column 'load' is infinite in row 107"):
        jaxpi.screen(fitted, pool, GOALS)
