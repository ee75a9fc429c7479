"""The steps from a training table to a fitted model."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpi.base.foreign import as_pandas
from jaxpi.base.forking import refuse_if_forked
from jaxpi.base.types import Data
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.calibration.surrogate import Surrogate
from jaxpi.distribution.warp import Warp
from jaxpi.members.blend import Blend
from jaxpi.members.ensemble import Ensemble
from jaxpi.model.bagging import draw_bags, grow_trees, trial_predictions
from jaxpi.model.cautions import warn_of_slips
from jaxpi.model.evidence import (
    blend_evidence,
    fit_to_evidence,
    gather_evidence,
    latent_values,
    warn_if_weak,
)
from jaxpi.model.input_ranges import learn_ranges
from jaxpi.model.packing import PackedTrees
from jaxpi.model.settings import Settings
from jaxpi.model.smoothing import Smooth, train_processes
from jaxpi.model.state import Fitted
from jaxpi.model.tree_nodes import Trees
from jaxpi.model.warp_choice import Pilot
from jaxpi.model.warping import learn_warp
from jaxpi.runtime.seeds import generator
from jaxpi.runtime.threads import in_background, one_blas_thread
from jaxpi.tables import scaling
from jaxpi.tables.alignment import aligned
from jaxpi.tables.chunks import rows_of
from jaxpi.tables.encoding import Encoding, learn_encoding
from jaxpi.tables.intake import as_table
from jaxpi.tables.repeats import Repeats
from jaxpi.tables.seen_inputs import SeenInputs
from jaxpi.tables.targets import (
    Targets,
    read_groups,
    read_targets,
    read_weights,
    require_enough_values,
)

_PILOT_TREES, _MOST_ON_A_PLANE = 32, 512


class TrainingRows(NamedTuple):
    """`x` is encoded and scaled. `inbag` and `group` are as `Evidence` has them."""

    encoding: Encoding
    input_scaling: InputScaling
    x: np.ndarray
    targets: Targets
    inbag: np.ndarray
    group: np.ndarray
    seen_inputs: SeenInputs
    warp: Warp | None = None


def train(
    settings: Settings,
    X: Data,
    y: Data,
    sample_weight: Data | None = None,
    groups: Data | None = None,
    encoding: Encoding | None = None,
    vetted: bool = False,
) -> Fitted:
    """Encode, bag, train, pack and calibrate. By default the encoding is learnt from `X`.

    Rows that are `vetted` come from a pool or were checked against one, so none is called a slip.
    """
    refuse_if_forked()
    table = as_table(as_pandas(X))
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
        table if len(used) == len(table) else rows_of(table, used), settings.descriptors
    )
    encoded = np.asarray(encoding.encode(table, {}), float)
    encoding.reject_infinite(encoded, table)
    input_scaling = scaling.learn_input_scaling(encoded[used])
    x = input_scaling.apply(encoded)

    rng = generator(settings.random_state)
    bags = draw_bags(group[used], ~np.isnan(targets.values[used]), settings.n_estimators, rng)
    measured = dataclasses.replace(targets, values=targets.values[used])

    def pilot() -> Pilot:
        some = bags[:_PILOT_TREES]
        seeds = rng.integers(2**32, size=len(some))
        values = trial_predictions(x[used], measured.values, weights[used], some, settings, seeds)
        trees = Pilot(values, some.T == 0)
        return _with_inputs(trees, x[used], group[used], encoding) if settings.smooth else trees

    labels = table.index[used] if isinstance(table, pd.DataFrame) else pd.Index(used)
    if not vetted:
        warn_of_slips(encoding, encoded[used], measured, labels, settings.smooth)
    with one_blas_thread():
        warp = learn_warp(settings, measured, list(labels), pilot)
    latent = latent_values(measured, warp)
    seeds = rng.integers(2**32, size=len(bags))
    grow = functools.partial(grow_trees, x[used], latent, weights[used], bags, settings, seeds)
    inbag = np.zeros((len(bags), len(table)), np.int32)
    inbag[:, used] = bags
    targets = dataclasses.replace(
        targets, values=np.where(group[:, None] < 0, np.nan, targets.values)
    )
    seen = SeenInputs.of(encoding, encoded[used])
    rows = TrainingRows(encoding, input_scaling, x, targets, inbag, group, seen, warp)
    if not settings.smooth:
        return assemble(settings, rows, *grow())
    standardised = scaling.standardise(latent, *scaling.output_units(latent_values(targets, warp)))
    with in_background(grow, settings.n_jobs) as grown:
        smooth = train_processes(
            x[used], standardised, weights[used], group[used], encoding, rng, settings.n_jobs
        )
        return assemble(settings, rows, *grown(), smooth)


def _with_inputs(pilot: Pilot, x: np.ndarray, group: np.ndarray, encoding: Encoding) -> Pilot:
    """A plane holds out one row at a time, so it takes one of each group, evenly spaced."""
    firsts = np.unique(group, return_index=True)[1]
    spaced = np.linspace(0, len(firsts) - 1, min(len(firsts), _MOST_ON_A_PLANE)).astype(int)
    chosen = np.isin(np.arange(len(x)), firsts[spaced])
    return pilot._replace(on_plane=chosen, x=np.nan_to_num(learn_ranges(x[chosen], encoding)[1]))


def assemble(
    settings: Settings,
    rows: TrainingRows,
    trees: Trees,
    importances: np.ndarray,
    smooth: Smooth | None = None,
) -> Fitted:
    """Pack trained trees, blend them with any smooth member, and calibrate."""
    encoding, input_scaling, x, targets, inbag, group, seen_inputs, warp = rows
    method, correlation = settings.calibration, settings.correlation
    packed = PackedTrees.of(
        trees, *scaling.output_units(latent_values(targets, warp)), x.shape[1], len(x)
    )
    leaves = packed.leaves(x, settings.n_jobs)
    evidence = gather_evidence(
        lambda rows: packed.values(leaves[rows]),
        targets,
        inbag,
        group,
        correlation == "jackknife",
        warp,
    )
    ensemble: Ensemble = packed.forest
    if smooth is not None:
        evidence, mix = blend_evidence(evidence, smooth.held_out)
        ensemble = Blend(packed.forest, smooth.processes, mix)
    warn_if_weak(evidence, method)
    calibration = fit_to_evidence(evidence, method, settings.level, correlation)
    return Fitted(
        encoding=encoding,
        trees=packed,
        surrogate=Surrogate(input_scaling, ensemble, calibration),
        evidence=evidence,
        importances=np.bincount(encoding.source_column, importances, len(encoding.columns)),
        repeats=Repeats(x[group >= 0], group[group >= 0], encoding),
        seen_inputs=seen_inputs,
    )
