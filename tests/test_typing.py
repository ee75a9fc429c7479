"""A user's script type-checks against jaxpi, and its mistakes do not."""

import inspect
import re
import typing
from pathlib import Path

import pytest

import jaxpi

SCRIPT = """
import functools
from typing import assert_type

import jax
import numpy as np

import jaxpi
from jaxpi import acquisition, metrics

X, y = np.zeros((9, 2)), [[1.0, 2.0]] * 9
goals = {"a": (1.5, None), "b": (None, 4)}
model = jaxpi.ForestRegressor(calibration="student", random_state=0).fit(X, y)
assert_type(model.predict(X), np.ndarray)
assert_type(model.predict(X, return_cov=True), tuple[np.ndarray, np.ndarray])
assert_type(model.report().trustworthy, bool)
p = model.predict_distribution(jaxpi.read_table("lab.csv", read_as={"<LOD": 0}))
low, high = p[:3].marginal(["a"]).interval(0.95)
float(metrics.mean_nlpd(p.condition({"a": 1.0}), y))
best = jaxpi.screen(model, (X for _ in range(2)), goals)
assert_type(best.index, np.ndarray)
jaxpi.screen(model, X, acquisition=functools.partial(acquisition.confidence_bound, output="a"))
acquisition.log_probability(jaxpi.predict(model.surrogate_, jax.numpy.ones((1, 2))), goals)
campaign = jaxpi.Campaign({"x": jaxpi.Real(0, 1), "n": jaxpi.Integer(1, 3)}, goals, maximize="a")
campaign.tell({"x": 0.5, "n": 2}, {"a": 1.0, "b": 2.0})
assert_type(jaxpi.load("saved"), jaxpi.ForestRegressor | jaxpi.Campaign)

jaxpi.ForestRegressor(calibration="studnet")  # wrong
jaxpi.scren  # wrong
best.indices  # wrong
jaxpi.screen(model, X, goals, top="ten")  # wrong
"""


@pytest.mark.slow
def test_a_users_script(tmp_path, monkeypatch):
    mypy = pytest.importorskip("mypy.api")
    monkeypatch.setenv("MYPYPATH", str(Path(jaxpi.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    Path("script.py").write_text(SCRIPT)
    report = mypy.run(["--strict", "--follow-imports=silent", "script.py"])[0]
    wrong = {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"script.py:(\d+): error", report))) == wrong, report


def test_nothing_public_returns_any():
    modules = [jaxpi, jaxpi.acquisition, jaxpi.metrics, jaxpi.plot, jaxpi.studies]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    members = [vars(owner).items() for owner in public if inspect.isclass(owner)]
    public += [getattr(m, "fget", m) for items in members for name, m in items if name[0] != "_"]
    returns = {f: f.__annotations__.get("return") for f in public if inspect.isfunction(f)}
    assert len(returns) > 60 and not [f for f, r in returns.items() if r in (typing.Any, "Any")]
