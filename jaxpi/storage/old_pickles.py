"""Load what was pickled with jaxpi 0.1.0, which named its classes by the modules of the time.

`import jaxpi` installs this module's finder, so it must import nothing slow until it is used.
Such pickles also name `model.estimator.ForestRegressor`, `model.report.Report`, `metrics._Scorer`,
and `Campaign`, `Aim`, `Screening` and `Simulation` in `search.campaign`, `.selection`, `.screening`
and `.simulation`. Those must stay importable from there.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxpi.base.contents import Contents
    from jaxpi.model.state import Fitted

# For each module that is gone: where its classes are now. None is a plain bag of attributes.
_MOVED: dict[str, dict[str, str | None]] = {
    "forest": {},
    "forest.arrays": {"Forest": "members.trees.forest.Forest"},
    "uncertainty": {},
    "uncertainty.calibration": {"Calibration": "calibration.calibration.Calibration"},
    "uncertainty.prediction": {"Prediction": "distribution.prediction.Prediction"},
    "uncertainty.ranks": {"Tails": "distribution.tails.Tails"},
    "uncertainty.spread": {"Spread": "calibration.spread.Spread"},
    "uncertainty.student": {"Blend": "calibration.student.Tempering"},
    "uncertainty.surrogate": {
        "InputScaling": "calibration.input_scaling.InputScaling",
        "Surrogate": "calibration.surrogate.Surrogate",
    },
    "model.calibrating": {"Evidence": "model.evidence.Evidence"},
    "model.encoding": {"Column": "tables.column.Column", "Encoding": "tables.encoding.Encoding"},
    "model.fitted": {"Fitted": None, "Layout": None},
    "model.targets": {"Targets": "tables.targets.Targets"},
    "model.trees": {"Trees": "model.tree_nodes.Trees"},
    "search.identity": {"RowKeys": None},
    "search.space": {
        "Space": None,
        **{name: f"space.dimensions.{name}" for name in ("Real", "Integer", "Categorical")},
    },
}
_RENAMED_FIELDS = {"Calibration": {"blend": "tempering"}, "Surrogate": {"forest": "ensemble"}}


def install() -> None:
    sys.meta_path.append(_Finder())


def upgrade_fitted(old: SimpleNamespace) -> "Fitted":
    from jaxpi.model.packing import PackedTrees
    from jaxpi.model.state import Fitted
    from jaxpi.storage.models import describe_fitted, restore_fitted
    from jaxpi.tables.repeats import NearRepeats, Repeats

    trees = PackedTrees(old.layout.trees, old.layout.forest, old.layout.source)
    repeats = Repeats.known(old.repeated, NearRepeats())
    fitted = Fitted(old.encoding, trees, old.surrogate, old.evidence, old.importances, repeats)
    # Through the saved form, so that the trees are packed as this version runs them.
    return restore_fitted(describe_fitted(fitted))


def take_campaign(old: dict[str, Any]) -> "Contents":
    """Take a campaign's own attributes out of `old`, as a file of version 1 would hold them."""
    from jaxpi.base.contents import Contents
    from jaxpi.storage.campaigns import describe_aim
    from jaxpi.storage.models import describe_encoding
    from jaxpi.storage.spaces import describe_space
    from jaxpi.tables.plain_frames import describe_frame

    for cached in ("_model", "_keys", "_pool_keys"):
        old.pop(cached, None)
    space, arrays = old.pop("_space"), dict[str, Any]()
    manifest = describe_aim(old.pop("_aim"))
    manifest["inputs"] = describe_encoding(old.pop("_encoding"))
    manifest["space"] = space and describe_space(space.dimensions)
    manifest |= {key: old.pop(f"_{key}") for key in ("settings", "n_initial", "seed", "asks")}
    for key in ("pool", "told", "results", "pending"):
        manifest[key] = describe_frame(old.pop(f"_{key}"), key, arrays)
    return Contents(manifest, arrays)


class _Finder:
    """Makes each module that is gone, holding just the classes that a pickle may ask it for."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "jaxpi" or rest not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=not _MOVED[rest])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in _MOVED[module.__name__.partition(".")[2]].items():
            setattr(module, name, SimpleNamespace if home is None else _stand_in(name, home))


def _stand_in(old_name: str, home: str) -> type:
    module, _, name = home.rpartition(".")
    current = getattr(importlib.import_module(f"jaxpi.{module}"), name)
    if old_name not in _RENAMED_FIELDS:
        return current

    def become_current(self: object, fields: dict[str, object]) -> None:
        vars(self).update({_RENAMED_FIELDS[old_name].get(k, k): v for k, v in fields.items()})
        object.__setattr__(self, "__class__", current)

    return type(old_name, (current,), {"__setstate__": become_current})
