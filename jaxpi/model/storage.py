"""A fitted model as plain arrays and JSON. Loading checks all that the kernels take on trust."""

from numbers import Integral
from typing import Any

import numpy as np

from jaxpi.model.archive import Archive, name_from_json, require
from jaxpi.model.calibrating import Evidence, check_calibration_settings
from jaxpi.model.encoding import Column, Encoding
from jaxpi.model.estimator import ForestRegressor, state_of, with_state
from jaxpi.model.fitted import Fitted, Layout
from jaxpi.model.fitting import check_settings
from jaxpi.model.repeats import NearRepeats, Repeats
from jaxpi.model.targets import MOST_OUTPUTS, Targets
from jaxpi.model.trees import Trees
from jaxpi.uncertainty.calibration import Calibration
from jaxpi.uncertainty.ranks import Tails
from jaxpi.uncertainty.spread import Spread
from jaxpi.uncertainty.student import Blend
from jaxpi.uncertainty.surrogate import InputScaling, Surrogate

_MOST_PADDING = 256


def describe_model(model: ForestRegressor) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    fitted = state_of(model)
    evidence, calibration = fitted.evidence, fitted.surrogate.calibration
    manifest = {
        "settings": describe_settings(model.get_params()),
        "inputs": describe_encoding(fitted.encoding),
        "outputs": {"names": evidence.targets.names, "flat": evidence.targets.flat},
        "calibration": calibration.method,
        "correlation": calibration.correlation,
        "repeated": fitted.repeats.exact,
        "nearly_repeated": fitted.repeats.near,
    }
    parts: dict[str, Any] = {
        "trees": vars(fitted.layout.trees),
        "inputs": vars(fitted.surrogate.scaling) | {"importances": fitted.importances},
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
    if calibration.blend is not None:
        parts["student"] = calibration.blend._asdict() | vars(calibration.tails)
    arrays = {
        f"{group}/{name}": np.asarray(array)
        for group, members in parts.items()
        for name, array in members.items()
        if array is not None
    }
    return manifest, arrays


def restore_model(archive: Archive) -> ForestRegressor:
    manifest = archive.manifest
    settings, encoding = (
        restore_settings(manifest["settings"]),
        restore_encoding(manifest["inputs"]),
    )
    method, correlation = manifest["calibration"], manifest["correlation"]
    check_calibration_settings(method, settings["level"], correlation)
    trees = _restore_trees(archive, encoding.width)
    evidence = _restore_evidence(archive, trees, correlation == "jackknife")
    calibration = _restore_calibration(archive, evidence, method, correlation)
    scaling: Any = (
        archive.array("inputs/exponent", np.int32, encoding.width),
        archive.floats("inputs/offset", encoding.width),
    )
    require((np.abs(scaling[0].astype(int)) < 1100).all(), "an input's scale is out of range")
    layout = Layout.of(trees, evidence.offset, evidence.unit, encoding.width, len(evidence.group))
    require(np.isfinite(layout.forest.value).all(), "a leaf's value is out of range")
    share, settings_varied = manifest.get("nearly_repeated", (0, ()))
    near = NearRepeats(float(share), tuple(map(name_from_json, settings_varied)))
    fitted = Fitted(
        encoding=encoding,
        layout=layout,
        surrogate=Surrogate(InputScaling(*scaling), layout.forest, calibration),
        evidence=evidence,
        importances=archive.floats("inputs/importances", len(encoding.columns)),
        repeats=Repeats.known(float(manifest["repeated"]), near),
    )
    return with_state(settings, fitted)


def describe_settings(settings: dict[str, Any]) -> dict[str, Any]:
    check_settings(settings)
    seed = settings["random_state"]
    # A generator has moved on since the fit, so it could not repeat it anyway.
    return settings | {"random_state": seed if isinstance(seed, Integral) else None}


def restore_settings(described: dict[str, Any]) -> dict[str, Any]:
    settings = ForestRegressor(**described).get_params()
    check_settings(settings)
    return settings


def describe_encoding(encoding: Encoding) -> dict[str, Any]:
    return {"named": encoding.named, "columns": [vars(column) for column in encoding.columns]}


def restore_encoding(described: dict[str, Any]) -> Encoding:
    columns = []
    for column in described["columns"]:
        categories = column["categories"]
        if categories is not None:
            texts = isinstance(categories, list) and all(isinstance(c, str) for c in categories)
            require(texts and 0 < len(categories) == len(set(categories)), "bad categories")
            categories = tuple(categories)
        name, unit = name_from_json(column["name"]), column.get("unit")
        require(isinstance(unit, str | None), "a unit is not text")
        columns.append(Column(name, categories, bool(column["ignored"]), unit))
    encoding = Encoding(tuple(columns), bool(described["named"]))
    require(encoding.width, "it has no inputs")
    require(len({column.name for column in columns}) == len(columns), "two inputs share a name")
    return encoding


def _restore_trees(archive: Archive, features: int) -> Trees:
    sizes = archive.array("trees/sizes", np.int64, None)
    value = archive.floats("trees/value", None, None)
    nodes = len(value)
    require(1 <= value.shape[1] <= MOST_OUTPUTS, "the number of outputs is out of range")
    require(len(sizes) >= 2 and sizes.min() >= 1, "it has under two trees, or an empty one")
    require(sum(sizes.tolist()) == nodes, "the trees' sizes do not add up to their nodes")
    require(len(sizes) * sizes.max() <= _MOST_PADDING * nodes, "the trees' sizes are implausible")
    trees = Trees(
        sizes=sizes,
        left=archive.array("trees/left", np.int32, nodes),
        right=archive.array("trees/right", np.int32, nodes),
        feature=archive.array("trees/feature", np.int32, nodes),
        threshold=archive.array("trees/threshold", np.float64, nodes),
        missing_left=archive.array("trees/missing_left", bool, nodes).view(np.uint8) != 0,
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


def _restore_evidence(archive: Archive, trees: Trees, jackknife: bool) -> Evidence:
    outputs, described = trees.value.shape[1], archive.manifest["outputs"]
    y = archive.floats("training/y", None, outputs, blanks=True)
    rows, names = len(y), described["names"]
    require(rows >= 2, "it has under two training rows")
    if names is not None:
        require(isinstance(names, list), "the outputs' names are not a list")
        names = tuple(map(name_from_json, names))
        require(len(set(names)) == len(names) == outputs, "the outputs' names do not match")
    require(outputs == 1 or not described["flat"], "the outputs' shape does not match")
    inbag = archive.array("training/inbag", np.int32, len(trees.sizes), rows)
    group = archive.array("training/group", np.int64, rows)
    require(inbag.min() >= 0 and group.min() >= -1, "a bag count or group is negative")
    unit = archive.floats("outputs/unit", outputs)
    require((unit > 0).all(), "an output's unit is not positive")

    def spread(prefix: str, with_jackknife: bool) -> Any:
        parts: Any = [
            archive.floats(f"{prefix}/mean", rows, outputs, blanks=True),
            archive.floats(f"{prefix}/cov", rows, outputs, outputs),
            archive.floats(f"{prefix}/jackknife", rows, outputs, outputs)
            if with_jackknife
            else None,
        ]
        return Spread(*parts)

    targets, offset = (
        Targets(y, names, bool(described["flat"])),
        archive.floats("outputs/offset", outputs),
    )
    spreads = spread("out_of_bag", jackknife), spread("out_of_bag_halved", False)
    return Evidence(targets, inbag, group, offset, unit, *spreads)


def _restore_calibration(
    archive: Archive, evidence: Evidence, method: str, correlation: str
) -> Calibration:
    outputs, trees = len(evidence.unit), len(evidence.inbag)
    fields: dict[str, Any] = dict.fromkeys(["training_corr", "jackknife_matrix", "blend", "tails"])
    fields |= {"offset": evidence.offset, "unit": evidence.unit}
    fields["factor"] = archive.floats("calibration/factor", outputs)
    require((fields["factor"] > 0).all(), "a factor is not positive")
    if correlation == "training":
        fields["training_corr"] = archive.floats("calibration/training_corr", outputs, outputs)
        require((np.abs(fields["training_corr"]) <= 1).all(), "a correlation is out of range")
    if correlation == "jackknife":
        fields["jackknife_matrix"] = archive.floats("calibration/jackknife_matrix", trees, trees)
    if method == "student":
        residual = archive.floats("student/residual", None, outputs, blanks=True)
        tails: Any = (
            archive.floats("student/df"),
            residual,
            archive.floats("student/corr", len(residual), outputs, outputs),
        )
        blend: Any = (
            archive.floats("student/weight"),
            archive.floats("student/floor", 1, outputs, outputs),
            archive.floats("student/tree_correction"),
        )
        require(
            len(residual) and 2 < tails[0] < 1e4 and 0 <= blend[0] <= 1 and blend[2] > 0,
            "a Student parameter is out of range",
        )
        fields |= {"blend": Blend(*blend), "tails": Tails(*tails)}
    names = evidence.targets.names
    return Calibration(**fields, method=method, correlation=correlation, output_names=names)
