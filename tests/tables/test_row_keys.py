import itertools

import numpy as np
import pandas as pd
import pytest

from jaxpi.tables.encoding import learn_encoding
from jaxpi.tables.row_keys import RowKeys
from jaxpi.tables.scaling import learn_input_scaling


def keys_for(table):
    encoding = learn_encoding(table)
    return RowKeys(encoding, learn_input_scaling(encoding.encode(table, {})))


@pytest.mark.parametrize("numbers", [4, 5])
def test_every_point_of_a_grid_has_its_own_key(numbers):
    levels = [[-1, 0, 0.5, 1, 2, np.nan]] * numbers + [["a", "b"]] * 2
    grid = pd.DataFrame(itertools.product(*levels)).rename(columns=str)
    assert len(set(keys_for(grid).of_inputs(grid))) == len(grid)


def test_signed_zeros_and_blanks_are_alike_and_new_categories_are_not():
    known = pd.DataFrame({"x": [1.0, 2, 3, 4], "kind": list("abab")})
    rows = pd.DataFrame({"x": [0.0, -0.0, np.nan, -np.nan, 1, 1], "kind": list("aaaacd")})
    assert pd.factorize(keys_for(known).of_inputs(rows))[0].tolist() == [0, 0, 1, 1, 2, 3]


def test_a_long_table_has_the_keys_of_its_parts():
    table = pd.DataFrame(np.random.default_rng(0).random((2000, 99)))
    table["kind"] = ["a", "b"] * 1000
    keys = keys_for(table)
    whole = keys.of_inputs(table)
    np.testing.assert_array_equal(whole[::7], keys.of_inputs(table[::7]))
    assert len(set(whole)) == len(table)
    with pytest.raises(ValueError, match="missing the input columns .'kind'"):
        keys.of_inputs(table.drop(columns="kind"))
