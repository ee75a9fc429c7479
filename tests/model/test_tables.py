import warnings

import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi import ForestRegressor
from jaxpi.exceptions import TableWarning
from tests.support import lab_table

X, y = lab_table()


def fit(inputs):
    return ForestRegressor(random_state=0).fit(inputs, y)


@pytest.fixture(scope="module")
def lab():
    return fit(X)


def test_text_and_booleans_are_learnt_and_named(lab):
    assert lab.score(*lab_table(seed=1)) > 0.85
    assert lab.output_names_ == ("ZT", "kappa")
    assert lab.feature_importances_.index.tolist() == lab.feature_names_in_.tolist() == list(X)
    assert lab.feature_importances_["dopant"] > 0.1
    assert lab.feature_importances_.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="Did you mean 'kappa'"):
        lab.predict_probability(X, {"kapa": (0, 1)})


def test_columns_are_matched_by_name(lab):
    np.testing.assert_array_equal(lab.predict(X.iloc[:, ::-1].assign(note="new")), lab.predict(X))
    with pytest.raises(ValueError, match=r"missing the input columns \['load'\]"):
        lab.predict(X.drop(columns="load"))
    with pytest.raises(ValueError, match="The names are 'heat', .*'note'"):
        lab.predict(X.drop(columns="load").assign(note="new"))
    with pytest.raises(ValueError, match="more than one column called 'heat'"):
        lab.predict(pd.concat([X, X["heat"]], axis=1))


def test_the_encoded_array_predicts_the_same(lab):
    np.testing.assert_allclose(
        jaxpi.predict(lab.surrogate_, lab.encode(X)).mean, lab.predict(X), rtol=1e-6
    )
    np.testing.assert_array_equal(lab.predict(lab.encode(X)), lab.predict(X))
    np.testing.assert_array_equal(lab.predict(X.to_numpy()), lab.predict(X))


@pytest.mark.parametrize(
    "types",
    [
        {"dopant": "category"},
        {"dopant": "string", "annealed": "boolean", "load": "Float64"},
        object,
        str,
    ],
)
def test_column_types_do_not_matter(lab, types):
    np.testing.assert_array_equal(fit(X.astype(types)).predict(X), lab.predict(X.astype(types)))


def test_blanks_of_every_type():
    holes = X.astype({"annealed": "boolean"}).mask(np.random.default_rng(0).random(X.shape) < 0.1)
    assert fit(holes).score(holes, y) > 0.8


def test_an_unseen_category_is_scored_with_one_warning(lab):
    many = pd.concat([X.assign(dopant="Se")] * 200)
    with pytest.warns(UserWarning, match="'dopant' has 'Se'") as warned:
        assert np.isfinite(lab.predict(many)).all()
    assert len(warned) == 1


@pytest.mark.parametrize(
    "column", [{"name": [f"run {i}" for i in range(80)]}, {"sample_id": range(80)}]
)
def test_identifiers_are_carried_and_not_trained_on(lab, column):
    labelled = X.assign(**column)
    with pytest.warns(UserWarning, match="Not training on"):
        model = fit(labelled)
    np.testing.assert_array_equal(model.predict(X), lab.predict(X))
    best = jaxpi.screen(model, labelled, {"ZT": (1.5, None)})
    pd.testing.assert_frame_equal(best.rows, labelled.iloc[best.index])


def test_markers_are_missing_and_other_text_is_an_error():
    marked = X.astype({"load": object})
    marked.loc[[3, 4], "load"] = ["n/a", " - "]
    blank = X.assign(load=X["load"].mask(X.index.isin([3, 4])))
    np.testing.assert_array_equal(fit(marked).predict(marked), fit(blank).predict(blank))
    marked.loc[9, "load"] = "<0.1"
    with pytest.raises(ValueError, match="'load' holds numbers, but row 9 has '<0.1'"):
        fit(marked)


def test_a_column_of_lists_is_named(tmp_path):
    with pytest.raises(TypeError, match="'elements' holds list objects, as in row 0"):
        fit(X.assign(elements=[["Bi", "Te"]] * len(X)))
    spectra = list(np.random.default_rng(0).random((len(X), 3)))
    with pytest.warns(UserWarning, match=r"Not training on \['spectrum'\]"):
        campaign = jaxpi.Campaign(X.assign(spectrum=spectra), maximize="ZT")
    for use in (campaign.ask, lambda: jaxpi.save(campaign, tmp_path / "campaign.jaxpi")):
        with pytest.raises(TypeError, match="'spectrum' holds ndarray objects"):
            use()


def test_dates_are_numbers():
    dated = X.assign(heat=pd.Timestamp("2024-01-01") + pd.to_timedelta(X["heat"], "s"))
    assert fit(dated).score(dated, y) > 0.95


def test_too_many_categories_are_refused():
    table = pd.DataFrame({"kind": pd.Categorical(np.arange(2001))})
    with pytest.raises(ValueError, match="2,001 categories"):
        ForestRegressor().fit(table, np.arange(2001.0))


def test_an_output_that_is_left_among_the_inputs_is_named():
    X, y = lab_table()
    name = y.columns[0]
    with pytest.warns(TableWarning, match=f"The output {name!r} is among the inputs"):
        ForestRegressor(16).fit(X.join(y[name]), y)
    with warnings.catch_warnings(action="error", category=TableWarning):
        ForestRegressor(16).fit(X.join(y[name].shift()), y)


def test_an_output_of_labels_is_told_to_become_numbers():
    X, y = lab_table()
    with pytest.raises(ValueError, match="An output must be a number"):
        ForestRegressor(16).fit(X, pd.cut(y.iloc[:, 0], 2, labels=["fail", "pass"]))


def test_labels_that_are_out_of_step_are_named():
    X, y = (table.reset_index(drop=True) for table in lab_table())
    with pytest.warns(TableWarning, match="row 4 of X goes with row 3 of y"):
        ForestRegressor(16).fit(X.drop(3), y.drop(20))
    twice = X.index % 40
    with pytest.warns(TableWarning, match="cannot be matched one to one"):
        ForestRegressor(16).fit(X.set_axis(twice), y.set_axis(twice)[::-1])
    with warnings.catch_warnings(action="error", category=TableWarning):
        ForestRegressor(16).fit(X.drop(3).reset_index(drop=True), y.drop(3))
        ForestRegressor(16).fit(X.set_axis(twice), y.set_axis(twice))
        ForestRegressor(16).fit(X.drop(3), y.drop(3).rename(str))
