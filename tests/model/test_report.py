import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jaxpi
from jaxpi import ForestRegressor
from tests.support import out_of_bag, regression

X, y = regression()


def test_a_sound_model_passes(student):
    report = student.report()
    residual = y - out_of_bag(student.predict_trees(X), student.inbag_)[0]
    np.testing.assert_allclose(report.table["rmse"][:3], np.sqrt(np.mean(residual**2, axis=0)))
    np.testing.assert_allclose(
        report.table["r2"][:3], 1 - np.mean(residual**2, axis=0) / y.var(axis=0)
    )
    np.testing.assert_allclose(report.table["coverage_95"], 0.95, atol=0.04)
    assert report.trustworthy and "can be trusted" in str(report)


def test_a_value_that_swamps_an_output_is_named():
    slipped, noise = y.copy(), np.random.default_rng(0).normal(size=y.shape)
    slipped[11, 1] = -4321
    named, plain = (
        " ".join(ForestRegressor(random_state=0).fit(X, outputs).report().problems)
        for outputs in (slipped, noise)
    )
    share = (slipped[11, 1] - slipped[:, 1].mean()) ** 2 / slipped[:, 1].var() / len(y)
    assert f"One value, -4321, makes {share:.0%} of its variance" in named
    assert "hardly better" in plain and "One value" not in plain


def test_each_reason_for_distrust_is_given():
    rng = np.random.default_rng(0)
    many, outputs = regression(250)
    cases = {
        "too few": (X[:12], y[:12]),
        "hardly better": (X, rng.normal(size=y.shape)),
        'Try the "student"': (many, outputs + 0.3 * rng.standard_t(1.5, outputs.shape)),
    }
    for words, data in cases.items():
        report = ForestRegressor(random_state=0).fit(*data).report()
        assert not report.trustworthy and words in str(report)
    assert "Use more trees" in str(ForestRegressor(8, random_state=0).fit(X, y).report())


def test_an_output_that_never_varied_is_not_trusted_to_stay_so(blend):
    inputs, outputs = regression(60)
    outputs[:, 1] = 0
    report = clone(blend).fit(inputs, outputs).report()
    assert any("1 is 0 in every row" in problem for problem in report.problems)


def samples_at_several_settings(jitter):
    rng = np.random.default_rng(0)
    sample = np.arange(30).repeat(5)
    table = pd.DataFrame(rng.random((30, 3))[sample] + rng.normal(0, jitter, (150, 3)))
    table = table.add_prefix("x").assign(T=np.tile([300, 400, 500, 600, 700], 30))
    return table, 3 * table["x0"] + table["T"] / 400 + rng.normal(size=30)[sample], sample


@pytest.mark.parametrize("jitter", [0, 1e-3])
def test_one_sample_at_several_settings(jitter, tmp_path):
    table, output, sample = samples_at_several_settings(jitter)
    model = ForestRegressor(random_state=0).fit(table, output)
    jaxpi.save(model, tmp_path / "model")
    for one in (model, jaxpi.load(tmp_path / "model")):
        assert "nearly repeat another row's inputs, apart from 'T'" in str(one.report())
    assert "repeat" not in str(model.fit(table, output, groups=sample).report())


def test_a_factorial_design_is_not_taken_for_repeats():
    table = np.indices((4, 3, 3, 2)).reshape(4, -1).T
    output = table.sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, len(table))
    assert "repeat" not in str(ForestRegressor(random_state=0).fit(table, output).report())
