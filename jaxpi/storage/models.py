"""A fitted model as plain arrays and JSON. Loading checks all that traversal takes on trust."""

import dataclasses
from collections.abc import Mapping
from numbers import Integral
from typing import cast

import numpy as np
from jaxtyping import Array

from jaxpi.base.checks import check_choice
from jaxpi.base.contents import Contents, Manifest, name_from_json, require
from jaxpi.calibration.calibration import CALIBRATIONS, Calibration, Method
from jaxpi.calibration.correlations import CORRELATIONS, Correlation
from jaxpi.calibration.input_scaling import InputScaling
from jaxpi.calibration.spread import Spread
from jaxpi.calibration.student import Tempering
from jaxpi.calibration.surrogate import Surrogate
from jaxpi.calibration.widths import Widths
from jaxpi.distribution.tails import Tails
from jaxpi.distribution.warp import Warp
from jaxpi.members.blend import Blend
from jaxpi.members.ensemble import Ensemble
from jaxpi.model.estimator import ForestRegressor
from jaxpi.model.evidence import Evidence
from jaxpi.model.packing import PackedTrees
from jaxpi.model.settings import Settings
from jaxpi.model.state import Fitted
from jaxpi.model.tree_nodes import Trees
from jaxpi.storage.blends import blend_parts, restore_blend
from jaxpi.tables.column import Column
from jaxpi.tables.descriptors import Composition, Lookup, read_descriptors
from jaxpi.tables.encoding import Encoding
from jaxpi.tables.repeats import NearRepeats, Repeats
from jaxpi.tables.seen_inputs import SeenInputs
from jaxpi.tables.targets import MOST_OUTPUTS, Targets

_MOST_PADDING = 256


def describe_fitted(fitted: Fitted) -> Contents:
    evidence, calibration = fitted.evidence, fitted.surrogate.calibration
    manifest: Manifest = {
        "inputs": describe_encoding(fitted.encoding),
        "outputs": {"names": evidence.targets.names, "flat": evidence.targets.flat},
        "calibration": calibration.method,
        "correlation": calibration.correlation,
        "repeated": fitted.repeats.exact,
        "nearly_repeated": list(fitted.repeats.near),
    }
    parts: dict[str, Mapping[str, object]] = {
        "trees": vars(fitted.trees.trees),
        "inputs": vars(fitted.surrogate.scaling)
        | {"importances": fitted.importances}
        | (dataclasses.asdict(fitted.seen_inputs) if fitted.seen_inputs else {}),
        "outputs": {"offset": evidence.offset, "unit": evidence.unit},
        "training": {
            "y": evidence.targets.values,
            "inbag": evidence.inbag,
            "group": evidence.group,
        },
        "out_of_bag": evidence.spread._asdict(),
        "out_of_bag_halved": evidence.halved._asdict(),
        "calibration": {
            name: getattr(calibration, name)
            for name in ("factor", "training_corr", "jackknife_matrix")
        },
    }
    if calibration.tempering is not None:
        parts["student"] = calibration.tempering._asdict() | vars(calibration.tails)
    if calibration.widths is not None:
        parts["widths"] = calibration.widths._asdict()
    if evidence.warp is not None:
        manifest["warped"], parts["warp"] = True, evidence.warp._asdict()
    if isinstance(fitted.surrogate.ensemble, Blend):
        manifest["smooth"] = True
        parts |= blend_parts(fitted.surrogate.ensemble)
    arrays = {
        f"{group}/{name}": np.asarray(array)
        for group, members in parts.items()
        for name, array in members.items()
        if array is not None
    }
    return Contents(manifest, arrays)


def restore_fitted(contents: Contents) -> Fitted:
    manifest = contents.manifest
    encoding = restore_encoding(manifest["inputs"])
    method, correlation = manifest["calibration"], manifest["correlation"]
    check_choice("calibration", method, CALIBRATIONS)
    check_choice("correlation", correlation, CORRELATIONS)
    trees = _restore_trees(contents, encoding.width)
    evidence = _restore_evidence(contents, trees, correlation == "jackknife")
    calibration = _restore_calibration(contents, evidence, method, correlation)
    exponent = cast(Array, contents.array("inputs/exponent", np.int32, encoding.width))
    scaling = InputScaling(exponent, contents.leaf("inputs/offset", encoding.width))
    require((np.abs(exponent.astype(int)) < 1100).all(), "an input's scale is out of range")
    packed = PackedTrees.of(
        trees, evidence.offset, evidence.unit, encoding.width, len(evidence.group)
    )
    require(np.isfinite(np.asarray(packed.forest.value)).all(), "a leaf's value is out of range")
    share, settings_varied = manifest.get("nearly_repeated", (0, ()))
    near = NearRepeats(float(share), tuple(map(name_from_json, settings_varied)))
    ensemble: Ensemble = packed.forest
    if manifest.get("smooth"):
        ensemble = restore_blend(contents, ensemble, encoding.quantity)
    return Fitted(
        encoding=encoding,
        trees=packed,
        surrogate=Surrogate(scaling, ensemble, calibration),
        evidence=evidence,
        importances=contents.floats("inputs/importances", len(encoding.columns)),
        repeats=Repeats.known(float(manifest["repeated"]), near),
        seen_inputs=_restore_seen_inputs(contents, encoding.width),
    )


def _restore_seen_inputs(contents: Contents, width: int) -> SeenInputs | None:
    if "inputs/ends" not in contents.arrays:
        return None
    filled = np.zeros(width, bool)
    if "inputs/filled" in contents.arrays:
        filled = contents.array("inputs/filled", bool, width)
    return SeenInputs(contents.floats("inputs/ends", 2, width, blanks=True), filled)


def describe_settings(settings: Settings) -> Manifest:
    # A generator has moved on since the fit, so it could not repeat it anyway.
    values = vars(
        settings if isinstance(settings.random_state, Integral) else settings.seeded(None)
    )
    described = read_descriptors(settings.descriptors).items()
    tables = {n: vars(d) if isinstance(d, Lookup) else "formula" for n, d in described}
    values = values | {"descriptors": tables or None}
    # JSON's keys are text, and an output's name need not be.
    return {k: [*map(list, v.items())] if isinstance(v, Mapping) else v for k, v in values.items()}


def restore_settings(described: Manifest) -> Settings:
    """A setting that is newer than the file takes its default."""
    by_output: Manifest = {
        key: {
            name_from_json(name): _lookup(value).table()
            if isinstance(value, dict)
            else name_from_json(value)
            for name, value in pairs
        }
        for key, pairs in described.items()
        if isinstance(pairs, list)
    }
    return Settings.of(ForestRegressor(**described | by_output))


def describe_encoding(encoding: Encoding) -> Manifest:
    return {"named": encoding.named, "columns": list(map(dataclasses.asdict, encoding.columns))}


def restore_encoding(described: Manifest) -> Encoding:
    columns = []
    for column in described["columns"]:
        categories, descriptors = column["categories"], _descriptors(column.get("descriptors"))
        if descriptors is not None:
            categories = descriptors.choices if isinstance(descriptors, Lookup) else ()
        elif categories is not None:
            texts = isinstance(categories, list | tuple) and all(
                isinstance(c, str) for c in categories
            )
            require(texts and 0 < len(categories) == len(set(categories)), "bad categories")
            categories = tuple(categories)
        name, unit = name_from_json(column["name"]), column.get("unit")
        require(isinstance(unit, str | None), "a unit is not text")
        columns.append(Column(name, categories, bool(column["ignored"]), unit, descriptors))
    encoding = Encoding(tuple(columns), bool(described["named"]))
    require(encoding.width, "it has no inputs")
    require(len({column.name for column in columns}) == len(columns), "two inputs share a name")
    return encoding


def _descriptors(described: Manifest | None) -> Lookup | Composition | None:
    if described is None or "elements" not in described:
        return None if described is None else _lookup(described)
    require(all(isinstance(symbol, str) for symbol in described["elements"]), "bad elements")
    return Composition(tuple(described["elements"]))


def _lookup(described: Manifest) -> Lookup:
    table = Lookup(**described).table()
    return cast(Lookup, read_descriptors({None: table})[None])


def _restore_trees(contents: Contents, features: int) -> Trees:
    sizes = contents.array("trees/sizes", np.int64, None)
    value = contents.floats("trees/value", None, None)
    nodes = len(value)
    require(1 <= value.shape[1] <= MOST_OUTPUTS, "the number of outputs is out of range")
    require(len(sizes) >= 2 and sizes.min() >= 1, "it has under two trees, or an empty one")
    require(sum(sizes.tolist()) == nodes, "the trees' sizes do not add up to their nodes")
    require(len(sizes) * sizes.max() <= _MOST_PADDING * nodes, "the trees' sizes are implausible")
    trees = Trees(
        sizes=sizes,
        left=contents.array("trees/left", np.int32, nodes),
        right=contents.array("trees/right", np.int32, nodes),
        feature=contents.array("trees/feature", np.int32, nodes),
        threshold=contents.array("trees/threshold", np.float64, nodes),
        missing_left=contents.array("trees/missing_left", bool, nodes).view(np.uint8) != 0,
        value=value,
    )
    split, tree = trees.left != -1, trees.tree_of_node
    root = trees.roots[tree]
    own, parents = np.arange(nodes) - root, np.zeros(nodes, np.int64)
    require((trees.right[~split] == -1).all(), "a leaf has a child")
    for child in (trees.left, trees.right):
        require(
            ((own < child) & (child < sizes[tree]))[split].all(), "a child index is out of range"
        )
        parents += np.bincount((root + child)[split], minlength=nodes)
    require((parents == (own > 0)).all(), "the nodes do not form trees")
    require(
        ((trees.feature >= 0) & (trees.feature < features)).all(), "a feature index is out of range"
    )
    require(not np.isnan(trees.threshold).any(), "a threshold is not a number")
    return trees


def _restore_evidence(contents: Contents, trees: Trees, jackknife: bool) -> Evidence:
    outputs, described = trees.value.shape[1], contents.manifest["outputs"]
    y = contents.floats("training/y", None, outputs, blanks=True)
    rows, names = len(y), described["names"]
    require(rows >= 2, "it has under two training rows")
    if names is not None:
        require(isinstance(names, list | tuple), "the outputs' names are not a list")
        names = tuple(map(name_from_json, names))
        require(len(set(names)) == len(names) == outputs, "the outputs' names do not match")
    require(outputs == 1 or not described["flat"], "the outputs' shape does not match")
    inbag = contents.array("training/inbag", np.int32, len(trees.sizes), rows)
    group = contents.array("training/group", np.int64, rows)
    require(inbag.min() >= 0 and group.min() >= -1, "a bag count or group is negative")
    unit = contents.floats("outputs/unit", outputs)
    require((unit > 0).all(), "an output's unit is not positive")

    def spread(prefix: str, with_jackknife: bool) -> Spread:
        return Spread(
            contents.leaf(f"{prefix}/mean", rows, outputs, blanks=True),
            contents.leaf(f"{prefix}/cov", rows, outputs, outputs),
            contents.leaf(f"{prefix}/jackknife", rows, outputs, outputs)
            if with_jackknife
            else None,
        )

    targets, offset = (
        Targets(y, names, bool(described["flat"])),
        contents.floats("outputs/offset", outputs),
    )
    full, halved = spread("out_of_bag", jackknife), spread("out_of_bag_halved", False)
    warp = _restore_warp(contents, outputs) if contents.manifest.get("warped") else None
    smooth = bool(contents.manifest.get("smooth"))
    return Evidence(targets, inbag, group, offset, unit, full, halved, warp, smooth)


def _restore_warp(contents: Contents, outputs: int) -> Warp:
    absent = {name for name in Warp._field_defaults if f"warp/{name}" not in contents.arrays}
    saved = (name for name in Warp._fields if name not in absent)
    warp = Warp(**{n: cast(Array, contents.array(f"warp/{n}", np.float64, outputs)) for n in saved})
    flags = all(flag is None or np.isin(flag, (0, 1)).all() for flag in (warp.whole, warp.pulled))
    finite = np.isfinite([warp.origin, warp.unit, warp.last]).all()
    ordered = (warp.first > 0) & (warp.first <= warp.last) & (warp.low < warp.high)
    powers = np.isin(warp.power, (0, 0.5, 1)) & (warp.unit != 0)
    require(flags and finite and (ordered & powers).all(), "a warp is out of range")
    return warp


def _restore_calibration(
    contents: Contents, evidence: Evidence, method: Method, correlation: Correlation
) -> Calibration:
    outputs, trees = len(evidence.unit), len(evidence.inbag)
    fields: Manifest = dict.fromkeys(["training_corr", "jackknife_matrix", "tempering", "tails"])
    fields |= {"offset": evidence.offset, "unit": evidence.unit}
    fields["factor"] = contents.floats("calibration/factor", outputs)
    require((fields["factor"] > 0).all(), "a factor is not positive")
    if correlation == "training":
        fields["training_corr"] = contents.floats("calibration/training_corr", outputs, outputs)
        require((np.abs(fields["training_corr"]) <= 1).all(), "a correlation is out of range")
    if correlation == "jackknife":
        fields["jackknife_matrix"] = contents.floats("calibration/jackknife_matrix", trees, trees)
    if method == "student":
        residual = contents.leaf("student/residual", None, outputs, blanks=True)
        tails = Tails(
            contents.leaf("student/df"),
            residual,
            contents.leaf("student/corr", len(residual), outputs, outputs),
        )
        tempering = Tempering(
            contents.leaf("student/weight"),
            contents.leaf("student/floor", 1, outputs, outputs),
            contents.leaf("student/tree_correction"),
            contents.leaf("student/relative") if "student/relative" in contents.arrays else None,
        )
        require(
            len(residual)
            and 2 < tails.df < 1e4
            and 0 <= tempering.weight <= 1
            and tempering.tree_correction > 0,
            "a Student parameter is out of range",
        )
        fields |= {"tempering": tempering, "tails": tails}
    if "widths/logs" in contents.arrays:
        fields["widths"] = _restore_widths(contents, outputs)
    names = evidence.targets.names
    return Calibration(
        **fields, method=method, correlation=correlation, output_names=names, warp=evidence.warp
    )


def _restore_widths(contents: Contents, outputs: int) -> Widths:
    widths = Widths(
        contents.leaf("widths/tilt", outputs),
        contents.leaf("widths/centre"),
        contents.leaf("widths/reach"),
        contents.leaf("widths/logs", 3),
    )
    require(widths.reach > 0 and (np.abs(widths.logs) < 10).all(), "a width is out of range")
    return widths
