import numpy as np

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
