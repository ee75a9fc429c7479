"""jaxpi among polars, Arrow, shap, scikit-learn's pipelines and multiprocessing."""

import collections
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import jaxpi
from jaxpi import ForestRegressor, acquisition, metrics
from jaxpi.exceptions import TableWarning
from tests.support import lab_table, regression

X, y = lab_table()


def big_endian(table):
    return table.astype(dict.fromkeys(table.select_dtypes("float64"), ">f8"))


TABLES = {
    "big-endian": big_endian,
    "big-endian records": lambda table: big_endian(table).to_records(index=False),
    "polars": lambda table: pl.DataFrame(table.to_dict("list")),
    "lazy": lambda table: pl.LazyFrame(table.to_dict("list")),
    "arrow": lambda table: pa.table(table.to_dict("list")),
    "records": lambda table: table.to_records(index=False),
}


def fit(X=X, y=y, **more):
    return ForestRegressor(random_state=0).fit(X, y, **more)


@pytest.fixture(scope="module")
def lab():
    return fit()


@pytest.mark.parametrize("kind", TABLES)
def test_every_function_matches_columns_by_name(lab, kind):
    def other(table):
        return TABLES[kind](table.iloc[:, ::-1])

    p = lab.predict_distribution(X)
    same = np.testing.assert_array_equal
    same(fit(TABLES[kind](X), TABLES[kind](y)).predict(other(X)), p.mean)
    same(lab.score(other(X), other(y)), lab.score(X, y))
    same(metrics.mean_nlpd(p, other(y)), metrics.mean_nlpd(p, y))
    same(metrics.scorer()(lab, other(X), other(y)), -metrics.mean_nlpd(p, y))
    same(p.condition(other(y[["ZT"]])).mean, p.condition({"ZT": y["ZT"]}).mean)
    same(*(acquisition.probability_non_dominated(p, front) for front in (other(y), y)))
    same(*(jaxpi.screen(lab, rows, {"ZT": (1.5, None)}).index for rows in (other(X), X)))
    ax = jaxpi.plot.predicted_vs_observed(p, other(y), "ZT", level=0.999, ax=Figure().subplots())
    same(ax.lines[0].get_xdata(), y["ZT"])


def test_big_endian_rows_can_be_weighted_streamed_and_proposed(lab):
    def outcomes(table):
        weighted = fit(table, sample_weight=np.arange(len(X)) % 4)
        streamed = jaxpi.screen(lab, iter([table[:20], table[20:]]), {"ZT": (1.5, None)})
        campaign = jaxpi.Campaign(table, maximize="ZT", estimator=lab, random_state=0)
        campaign.tell(table[:20], y[:20])
        return weighted.predict(table), streamed.index, campaign.ask(2).index.to_numpy()

    np.testing.assert_equal(outcomes(big_endian(X)), outcomes(X))


def test_one_row_of_outputs_is_matched_by_name(lab):
    p = lab.predict_distribution(X[:2])
    for row in ({"kappa": 2, "ZT": 1}, pd.Series({"kappa": 2, "ZT": 1})):
        np.testing.assert_array_equal(p.log_prob(row), p.log_prob([1, 2]))
        gains = (acquisition.expected_hypervolume_improvement(p, y[:3], r) for r in (row, [1, 2]))
        np.testing.assert_array_equal(*gains)
    with pytest.raises(ValueError, match="Only the output 'ZT'"):
        p.log_prob(y["ZT"][:2])
    with pytest.raises(ValueError, match=r"lacks the outputs \['kappa'\]"):
        lab.score(X, y.rename(columns={"kappa": "k"}))
    with pytest.raises(ValueError, match="The names are 'ZT', 'note'"):
        lab.score(X, y[["ZT"]].assign(note=1))


def test_labelled_rows_are_paired_by_label(lab):
    names = [f"s{n}" for n in X.index]
    inputs, outputs = X.set_axis(names), y.set_axis(names)
    weights = pd.Series(np.linspace(1, 2, len(X)), names)
    expected = fit(sample_weight=weights.to_numpy(), groups=weights.round(2).to_numpy())
    model = fit(inputs, outputs[::-1], sample_weight=weights[::-1], groups=weights.round(2)[::-1])
    np.testing.assert_array_equal(model.predict(X), expected.predict(X))
    assert lab.score(inputs, outputs[::-1]) == lab.score(X, y)
    with pytest.warns(TableWarning, match=r"paired by position.*y.loc\[X.index\]"):
        fit(X, y[::-1])


@pytest.mark.parametrize(
    ("column", "message"),
    [(["20 °C", "40 °C"], "taken as categories"), (["THF", "thf"], "taken as two")],
)
def test_doubtful_categories_are_questioned(column, message):
    with pytest.warns(TableWarning, match=message):
        fit(X.assign(more=column * 40))


def test_an_input_that_is_blank_throughout_is_named(lab):
    with pytest.warns(TableWarning, match=r"\['load'\] are blank in every row"):
        lab.predict(X.assign(load=np.nan))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_shap():
    shap = pytest.importorskip("shap")
    model = fit(y=y["ZT"])
    explainer = shap.KernelExplainer(model.predict, X[:10])
    values = explainer.shap_values(X[10:13], silent=True)
    np.testing.assert_allclose(
        values.sum(axis=1) + explainer.expected_value, model.predict(X[10:13])
    )
    assert model.feature_names_in_.tolist() == list(X)


def test_setting_the_names_renames_the_inputs(lab):
    model = fit()
    model.feature_names_in_ = X.columns.str.upper()
    np.testing.assert_array_equal(model.predict(X.rename(columns=str.upper)), lab.predict(X))


def test_sparse_matrices():
    inputs = X[["dopant", "annealed"]].assign(heat=X["heat"] // 100)
    predictions = [
        make_pipeline(OneHotEncoder(sparse_output=kind), ForestRegressor(random_state=0))
        .fit(inputs, y)
        .predict(inputs)
        for kind in (True, False)
    ]
    np.testing.assert_array_equal(*predictions)
    with pytest.raises(ValueError, match="up to 134,217,728 cells"):
        fit(sparse.csr_array((80, 10**7)))


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_forked_worker_is_told_to_spawn():
    done = python("""
import multiprocessing, jaxpi
X, y = jaxpi.studies.two_phase(30, random_state=0)
model = jaxpi.ForestRegressor().fit(X, y)
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.map_async(model.predict, [X]).get(60)
""")
    assert 'get_context("spawn")' in done.stderr.splitlines()[-1]


def test_everything_imports_quietly_without_matplotlib():
    done = python("""
import sys, warnings
sys.modules["matplotlib"] = None
warnings.simplefilter("error")
from jaxpi import *
plot.residuals([0.0])
""")
    assert done.stderr.splitlines()[-1].startswith("ImportError: Plots need matplotlib")


def hidden(values, dtype=float):
    """The same table with some cells masked, as netCDF gives it, and with those cells blank."""
    mask = np.random.default_rng(0).random(values.shape) < 0.2
    under = np.where(mask, 77, 10 * values).astype(dtype)
    return np.ma.masked_array(under, mask), np.where(mask, np.nan, under)


@pytest.mark.parametrize("dtype", [float, np.int16, ">f4"])
def test_masked_cells_are_missing(dtype):
    def answers(X, y):
        model = jaxpi.ForestRegressor(random_state=0).fit(X, y)
        p = model.predict_distribution(X)
        streamed = jaxpi.screen(model, iter([X[:50], X[50:]]), {0: (20, None)})
        campaign = jaxpi.Campaign(X, maximize=0)
        campaign.tell(X[:9], y[:9])
        return p.mean, p.log_prob(y), model.score(X, y), streamed.score, campaign.history

    masked, blank = zip(*(hidden(values, dtype) for values in regression()), strict=True)
    for found, expected in zip(answers(*masked), answers(*blank), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_masked_records_and_weights():
    text = ["temp,solvent", "20,THF", ",DMF", "60,"]
    records = np.genfromtxt(text, None, delimiter=",", names=True, usemask=True)
    pool = jaxpi.Campaign(records, maximize="yield").ask(3).sort_index()
    assert pool.isna().to_numpy().tolist() == [[False, False], [True, False], [False, True]]
    X, y = regression()
    with pytest.raises(ValueError, match="sample_weight must be finite"):
        jaxpi.ForestRegressor().fit(X, y, hidden(X[:, 0])[0])


RECORDS = {
    "dicts": lambda table: table.to_dict("records"),
    "series": lambda table: [row for _, row in table.iterrows()],
    "named tuples": lambda table: list(table.itertuples(index=False)),
}


@pytest.mark.parametrize("form", RECORDS)
def test_rows_with_labels_of_their_own_are_matched_by_name(form):
    inputs, outputs = (
        pd.DataFrame(values).add_prefix(n) for values, n in zip(regression(), "xy", strict=True)
    )
    model = ForestRegressor(random_state=0).fit(inputs, outputs)

    def answers(rows, results):
        campaign = jaxpi.Campaign(inputs, maximize=list(outputs))
        campaign.tell(rows, results)
        return (
            *(call(rows) for call in (model.predict, model.predict_trees, model.encode)),
            model.score(rows, results),
            model.predict_distribution(rows).log_prob(results),
            jaxpi.screen(model, rows, {"y0": (2, None)}).index,
            campaign.history,
        )

    backwards = (RECORDS[form](table.iloc[:9, ::-1]) for table in (inputs, outputs))
    for found, expected in zip(answers(*backwards), answers(inputs[:9], outputs[:9]), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_named_tuple_goes_by_position_unless_its_names_say_otherwise():
    campaign = jaxpi.Campaign(X, maximize="yield (%)", minimize=["cost", "time"])
    for fields in ("percent cost time", "a b c"):
        campaign.tell(campaign.ask(), collections.namedtuple("Result", fields)(*range(3)))
    assert campaign.history.iloc[:, -3:].to_numpy().tolist() == [[0, 1, 2]] * 2
    campaign = jaxpi.Campaign(X, maximize="gain", minimize="cost")
    campaign.tell(campaign.ask(), collections.namedtuple("Result", "cost gain")(1, 50))
    assert campaign.history["gain"].item() == 50


def test_a_mapping_of_columns_is_told_to_become_a_frame():
    for tables in ((X.to_dict("list"), y), (X, y.to_dict("list"))):
        with pytest.raises(TypeError, match="got a mapping. Make it a DataFrame"):
            ForestRegressor().fit(*tables)
