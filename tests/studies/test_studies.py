import numpy as np
import pandas as pd
import pytest

import jaxpi
from jaxpi import metrics
from jaxpi.cli.arguments import STUDIES
from jaxpi.cli.main import main
from jaxpi.studies import calibration_study
from jaxpi.studies.calibration import make_splitter, run_study
from tests.support import regression

X, y = regression(200)


@pytest.mark.slow
def test_the_batched_study_equals_the_estimator_trial_by_trial():
    split, expected = make_splitter((X, y), 50), []
    methods = ["quantile/training", "student"]

    def recording(size, rng):
        parts = train_X, train_y, _, test_X, test_y = split(size, rng)
        for method in methods:
            same = np.random.default_rng()
            same.bit_generator.state = rng.bit_generator.state
            calibration, _, correlation = method.partition("/")
            model = jaxpi.ForestRegressor(
                calibration=calibration, correlation=correlation or "bootstrap", random_state=same
            )
            p = model.fit(train_X, train_y).predict_distribution(test_X)
            expected.append(
                (method, metrics.mean_nlpd(p, test_y), metrics.standard_confidence(p, test_y))
            )
        return parts

    found = run_study(recording, methods, [40], 3, 50, random_state=0).set_index(
        ["metric", "method"]
    )
    plain = pd.DataFrame(expected, columns=["method", "mean_nlpd", "standard_confidence"]).groupby(
        "method"
    )
    for metric in ("mean_nlpd", "standard_confidence"):
        np.testing.assert_allclose(
            found.loc[metric, "mean"][methods], plain[metric].mean()[methods], rtol=1e-4
        )
        np.testing.assert_allclose(
            found.loc[metric, "se"][methods], plain[metric].sem()[methods], atol=1e-4
        )


def test_a_tidy_table_with_whole_groups_held_out():
    groups = np.arange(200) // 4
    train_X, _, labels, test_X, _ = make_splitter((np.c_[groups], y), 50, groups)(
        41, np.random.default_rng(0)
    )
    assert not set(train_X[:, 0]) & set(test_X[:, 0]) and list(labels) == list(train_X[:, 0])
    table = calibration_study(
        (X, y), ["quantile/training"], [20, 40], 2, test_size=50, groups=groups
    )
    assert not table.duplicated(["method", "size", "metric", "output", "level"]).any()
    assert np.isfinite(table[["mean", "se"]]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sizes": [190]}, "too few"), ({"methods": ["conformal"]}, "'quantile'")],
)
def test_bad_studies_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        calibration_study((X, y), **options)


@pytest.mark.slow
def test_every_figure_and_table_in_quick_mode(data_dir, tmp_path):
    assert main(["study", "all", "--quick", "-o", str(tmp_path)]) == 0
    for name in (name for name in STUDIES if "-" not in name):
        numbers = pd.read_csv(tmp_path / f"{name}-quick.csv").select_dtypes("number")
        assert len(numbers) and np.isfinite(numbers).all(axis=None)
        assert (tmp_path / f"{name}-quick.png").stat().st_size > 10_000
