"""The steps from a training table to a fitted model."""

import dataclasses
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from jaxpi.base.forking import refuse_if_forked
from jaxpi.model import calibrating, scaling
from jaxpi.model.bagging import draw_bags, grow_trees
from jaxpi.model.encoding import Encoding, as_table, learn_encoding
from jaxpi.model.engine import rows_of
from jaxpi.model.fitted import Fitted, Layout
from jaxpi.model.repeats import Repeats
from jaxpi.model.targets import (
    Targets,
    read_groups,
    read_targets,
    read_weights,
    require_enough_values,
)
from jaxpi.model.threads import thread_count
from jaxpi.model.trees import Trees
from jaxpi.tables.alignment import aligned
from jaxpi.uncertainty.surrogate import InputScaling, Surrogate

TREE_SETTINGS = ("splitter", "max_features", "min_samples_leaf", "max_depth")


def fit_forest(
    settings: dict[str, Any],
    X: Any,
    y: Any,
    sample_weight: Any = None,
    groups: Any = None,
    encoding: Encoding | None = None,
) -> Fitted:
    """Encode, bag, train, export and calibrate. By default the encoding is learnt from `X`."""
    refuse_if_forked()
    check_settings(settings)
    table = as_table(X)
    targets = read_targets(aligned(y, table, "y"), len(table))
    if len(table) < 2:
        raise ValueError(f"Bagging needs at least 2 rows; got {len(table)} sample(s).")
    weights = read_weights(aligned(sample_weight, table, "sample_weight"), len(table))
    used = np.flatnonzero((weights > 0) & ~np.isnan(targets.values).all(axis=1))
    require_enough_values(targets, used)
    group = np.full(len(table), -1)
    codes = read_groups(aligned(groups, table, "groups"), len(table))
    group[used] = np.unique(codes[used], return_inverse=True)[1]
    if group.max() < 1:
        what = "rows with a weight above zero" if groups is None else "groups"
        raise ValueError(f"Bagging needs at least 2 {what}; got 1.")

    encoding = encoding or learn_encoding(
        table if len(used) == len(table) else rows_of(table, used)
    )
    encoded = np.asarray(encoding.encode(table, {}), float)
    encoding.reject_infinite(encoded, table)
    input_scaling = scaling.learn_input_scaling(encoded[used])
    x = input_scaling.apply(encoded)

    rng = generator(settings["random_state"])
    bags = draw_bags(group[used], ~np.isnan(targets.values[used]), settings["n_estimators"], rng)
    trees, importances = grow_trees(
        x[used],
        targets.values[used],
        weights[used],
        bags,
        {name: settings[name] for name in TREE_SETTINGS},
        rng,
        thread_count(settings["n_jobs"]),
    )
    inbag = np.zeros((len(bags), len(table)), np.int32)
    inbag[:, used] = bags
    targets = dataclasses.replace(
        targets, values=np.where(group[:, None] < 0, np.nan, targets.values)
    )
    return assemble(settings, encoding, input_scaling, trees, importances, x, targets, inbag, group)


def assemble(
    settings: dict[str, Any],
    encoding: Encoding,
    input_scaling: InputScaling,
    trees: Trees,
    importances: np.ndarray,
    x: np.ndarray,
    targets: Targets,
    inbag: np.ndarray,
    group: np.ndarray,
) -> Fitted:
    """Export trained trees, and calibrate them on their scaled training inputs `x`."""
    method, correlation = settings["calibration"], settings["correlation"]
    layout = Layout.of(trees, *scaling.output_units(targets.values), x.shape[1], len(x))
    leaves = layout.leaves(x, settings["n_jobs"])
    evidence = calibrating.gather_evidence(
        lambda rows: layout.values(leaves[rows]), targets, inbag, group, correlation == "jackknife"
    )
    calibrating.warn_if_weak(evidence, method)
    calibration = calibrating.fit_to_evidence(evidence, method, settings["level"], correlation)
    return Fitted(
        encoding=encoding,
        layout=layout,
        surrogate=Surrogate(input_scaling, layout.forest, calibration),
        evidence=evidence,
        importances=np.bincount(encoding.source_column, importances, len(encoding.columns)),
        repeats=Repeats(x[group >= 0], group[group >= 0], encoding),
    )


def generator(random_state: Any) -> np.random.Generator:
    """A NumPy generator from anything that scikit-learn takes as a `random_state`."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, Integral):
        if int(random_state) < 0:
            raise ValueError(f"random_state must not be negative; got {random_state}.")
        return np.random.default_rng(int(random_state))
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_settings(settings: dict[str, Any]) -> None:
    calibrating.check_calibration_settings(
        settings["calibration"], settings["level"], settings["correlation"]
    )
    calibrating.check_choice("splitter", settings["splitter"], ("best", "random"))
    check_count("n_estimators", settings["n_estimators"], 2)
    if settings["max_depth"] is not None:
        check_count("max_depth", settings["max_depth"])
    if settings["max_features"] not in (None, "sqrt", "log2"):
        _check_count_or_share("max_features", settings["max_features"])
    _check_count_or_share("min_samples_leaf", settings["min_samples_leaf"])
    n_jobs = settings["n_jobs"]
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}.")


def _check_count_or_share(name: str, value: Any) -> None:
    is_count = isinstance(value, Integral) and int(value) >= 1
    if not (is_count or (isinstance(value, Real) and 0 < float(value) <= 1)):
        raise ValueError(f"{name} must be a count from 1 or a share in (0, 1]; got {value!r}.")
