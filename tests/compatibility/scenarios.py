"""What a user of a release can see. The same code recorded it then, and checks it now."""

import argparse
import contextlib
import importlib
import inspect
import io
import warnings

import jax
import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

import jaxpi
from jaxpi import acquisition, metrics
from jaxpi.cli.arguments import build_parser
from jaxpi.cli.main import main

GOALS = {"ZT": (1.5, None), "kappa": (1.0, 3.0)}
SPACE = {
    "heat": jaxpi.Real(300, 900, log=True),
    "passes": jaxpi.Integer(1, 5),
    "dopant": jaxpi.Categorical(["Bi", "Sb"]),
}
MODELS = {
    "paper": {},
    "student": {"calibration": "student", "splitter": "random", "max_features": 2},
    "jackknife": {"calibration": "likelihood", "correlation": "jackknife"},
}


def table(rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "heat": rng.uniform(300, 900, rows).round(1),
            "passes": rng.integers(1, 6, rows),
            "dopant": rng.choice(["Bi", "Sb"], rows),
        }
    )
    return X, (outcome(X) + rng.normal(0, 0.1, (rows, 2))).round(3)


def outcome(X):
    zt = X["heat"] / 600 + 0.5 * (X["dopant"] == "Sb")
    return pd.DataFrame({"ZT": zt, "kappa": X["passes"] / 2 + zt / 2})


X, y = table(30, 0)
NEW, TRUTH = table(6, 1)
POOL = table(40, 2)[0]


def fitted(name):
    return jaxpi.ForestRegressor(24, **MODELS[name], random_state=0).fit(X, y)


def started(candidates):
    estimator = jaxpi.ForestRegressor(24, calibration="student")
    campaign = jaxpi.Campaign(
        candidates, {"kappa": (None, 2.5)}, maximize="ZT", estimator=estimator, random_state=0
    )
    batch = campaign.ask(10)
    campaign.tell(batch[:9], outcome(batch[:9]).to_numpy()[:, ::-1])
    return campaign


def simulated(checkpoint, trials):
    estimator = jaxpi.ForestRegressor(24)
    return jaxpi.simulate(X, y, {"ZT": (1.8, None)}, estimator, 8, trials, 0, checkpoint=checkpoint)


def of_model(model):
    p = model.predict_distribution(NEW)
    return {
        "mean": p.mean,
        "cov": p.cov,
        "interval": p.interval(0.9),
        "probability": model.predict_probability(NEW, GOALS),
        "trees": model.predict_trees(NEW[:1]),
        "alpha": model.alpha_,
        "out of bag": model.oob_prediction_,
        "importances": model.feature_importances_,
    }


def of_books(campaign):
    tables = {"history": campaign.history, "pending": campaign.pending, "best": campaign.best}
    return {name: _numbers(rows) for name, rows in tables.items()}


def of_campaign(campaign):
    return of_books(campaign) | {"next": _numbers(campaign.ask(2))}


def of_functions(model):
    p, key, x = model.predict_distribution(NEW), jax.random.key(0), model.encode(POOL)
    return {
        "screen": jaxpi.screen(model, POOL, GOALS, 3).index,
        "thompson": jaxpi.screen(model, POOL, acquisition=acquisition.Thompson(key, "ZT")).score,
        "batch": acquisition.choose_batch(model.surrogate_, x, GOALS, 3, key),
        "draws": acquisition.joint_samples(model.surrogate_, x[:2], key, 2),
        "improvement": acquisition.log_expected_improvement(p, 1.5, "ZT"),
        "conditional": p.condition({"ZT": 1.2}).mean,
        "nlpd": metrics.mean_nlpd(p, TRUTH),
        "report": model.report().table.fillna(0),
        "jackknife": model.jackknife_covariance(NEW),
    }


def of_adopted():
    x = pd.get_dummies(X, dtype=float)
    forest = RandomForestRegressor(24, random_state=0).fit(x, y)
    return {"std": jaxpi.from_sklearn(forest, x, y).predict(x[:3], return_std=True)[1]}


def of_simulation():
    return {"picks": np.concatenate(simulated(None, 2).picks)}


SEEDED = {
    **{name: lambda name=name: of_model(fitted(name)) for name in MODELS},
    "functions": lambda: of_functions(fitted("student")),
    "adopted": of_adopted,
    "pool": lambda: of_campaign(started(POOL)),
    "space": lambda: of_campaign(started(SPACE)),
    "simulation": of_simulation,
}


def command_output(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        assert main(arguments) == 0
    return output.getvalue()


def signatures():
    """Each public name's parameters as [name, kind, default], or None if it is not called."""
    found = {}
    for path in ("jaxpi", "jaxpi.acquisition", "jaxpi.metrics", "jaxpi.plot", "jaxpi.studies"):
        module = importlib.import_module(path)
        found |= {f"{path}.{name}": getattr(module, name) for name in module.__all__}
    for owner in (jaxpi.ForestRegressor, jaxpi.Campaign, jaxpi.Prediction):
        own = [name for name in vars(owner) if not name.startswith(("_", "set_"))]
        found |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in own}
    return {name: _parameters(item) if callable(item) else None for name, item in found.items()}


def flags():
    """For each command, how each of its arguments is parsed."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "action": type(action).__name__,
                "nargs": action.nargs,
                "default": action.default,
                "choices": list(action.choices or ()),
                "required": action.required,
            }
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _numbers(rows):
    return rows.assign(dopant=rows["dopant"] == "Sb").reset_index().astype(float)
