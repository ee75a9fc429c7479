"""Joint, calibrated uncertainty for random forests, at JAX speed."""

import importlib
from typing import TYPE_CHECKING, Any

# A fork must be noticed even before anything else of jaxpi is used.
import jaxpi.base.forking  # noqa: F401

if TYPE_CHECKING:
    from jaxpi import acquisition, exceptions, metrics, plot, studies
    from jaxpi.model.adopting import from_sklearn
    from jaxpi.model.calibrating import calibrate
    from jaxpi.model.estimator import ForestRegressor
    from jaxpi.search.campaign import Campaign
    from jaxpi.search.saving import load, save
    from jaxpi.search.screening import screen
    from jaxpi.search.simulation import simulate
    from jaxpi.search.space import Categorical, Integer, Real
    from jaxpi.tables.files.reading import read_table
    from jaxpi.uncertainty.prediction import Prediction
    from jaxpi.uncertainty.surrogate import predict

__all__ = [
    "Campaign",
    "Categorical",
    "ForestRegressor",
    "Integer",
    "Prediction",
    "Real",
    "acquisition",
    "calibrate",
    "exceptions",
    "from_sklearn",
    "load",
    "metrics",
    "plot",
    "predict",
    "read_table",
    "save",
    "screen",
    "simulate",
    "studies",
]

# Names load on first use, so that `jaxpi --help` does not wait for JAX.
_HOMES = {
    "Campaign": "search.campaign",
    "Categorical": "search.space",
    "ForestRegressor": "model.estimator",
    "Integer": "search.space",
    "Prediction": "uncertainty.prediction",
    "Real": "search.space",
    "calibrate": "model.calibrating",
    "from_sklearn": "model.adopting",
    "load": "search.saving",
    "predict": "uncertainty.surrogate",
    "read_table": "tables.files.reading",
    "save": "search.saving",
    "screen": "search.screening",
    "simulate": "search.simulation",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("jaxpi")
    if name not in __all__:
        raise AttributeError(f"module 'jaxpi' has no attribute {name!r}")
    if name not in _HOMES:
        return importlib.import_module(f"jaxpi.{name}")
    globals()[name] = getattr(importlib.import_module(f"jaxpi.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
