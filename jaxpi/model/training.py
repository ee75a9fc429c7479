"""The steps from a training table to a fitted model."""

import dataclasses

import numpy as np

from jaxpi.base.forking import refuse_if_forked
from jaxpi.base.types import Data
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.calibration.surrogate import Surrogate
from jaxpi.model.bagging import draw_bags, grow_trees
from jaxpi.model.evidence import fit_to_evidence, gather_evidence, warn_if_weak
from jaxpi.model.packing import PackedTrees
from jaxpi.model.settings import Settings
from jaxpi.model.state import Fitted
from jaxpi.model.tree_nodes import Trees
from jaxpi.runtime.seeds import generator
from jaxpi.tables import scaling
from jaxpi.tables.alignment import aligned
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.encoding import Encoding, learn_encoding
from jaxpi.tables.intake import as_table
from jaxpi.tables.repeats import Repeats
from jaxpi.tables.targets import (
    Targets,
    read_groups,
    read_targets,
    read_weights,
    require_enough_values,
)


def train(
    settings: Settings,
    X: Data,
    y: Data,
    sample_weight: Data | None = None,
    groups: Data | None = None,
    encoding: Encoding | None = None,
) -> Fitted:
    """Encode, bag, train, pack and calibrate. By default the encoding is learnt from `X`."""
    refuse_if_forked()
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

    rng = generator(settings.random_state)
    bags = draw_bags(group[used], ~np.isnan(targets.values[used]), settings.n_estimators, rng)
    trees, importances = grow_trees(
        x[used],
        targets.values[used],
        weights[used],
        bags,
        settings,
        rng,
    )
    inbag = np.zeros((len(bags), len(table)), np.int32)
    inbag[:, used] = bags
    targets = dataclasses.replace(
        targets, values=np.where(group[:, None] < 0, np.nan, targets.values)
    )
    return assemble(settings, encoding, input_scaling, trees, importances, x, targets, inbag, group)


def assemble(
    settings: Settings,
    encoding: Encoding,
    input_scaling: InputScaling,
    trees: Trees,
    importances: np.ndarray,
    x: np.ndarray,
    targets: Targets,
    inbag: np.ndarray,
    group: np.ndarray,
) -> Fitted:
    """Pack trained trees, and calibrate them on their scaled training inputs `x`."""
    method, correlation = settings.calibration, settings.correlation
    packed = PackedTrees.of(trees, *scaling.output_units(targets.values), x.shape[1], len(x))
    leaves = packed.leaves(x, settings.n_jobs)
    evidence = gather_evidence(
        lambda rows: packed.values(leaves[rows]), targets, inbag, group, correlation == "jackknife"
    )
    warn_if_weak(evidence, method)
    calibration = fit_to_evidence(evidence, method, settings.level, correlation)
    return Fitted(
        encoding=encoding,
        trees=packed,
        surrogate=Surrogate(input_scaling, packed.forest, calibration),
        evidence=evidence,
        importances=np.bincount(encoding.source_column, importances, len(encoding.columns)),
        repeats=Repeats(x[group >= 0], group[group >= 0], encoding),
    )
