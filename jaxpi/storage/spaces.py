"""A space as JSON. Of a rule that is a function, only the name is kept."""

import dataclasses
from collections.abc import Mapping

from jaxpi.base.contents import Manifest, name_from_json
from jaxpi.space.dimensions import Categorical, Integer, Levels, Real
from jaxpi.space.mixture import Mixture
from jaxpi.space.rules import Linear, Unsaved
from jaxpi.space.space import Entries, Space
from jaxpi.tables.plain_frames import describe_value, restore_value

_KINDS = {kind.__name__: kind for kind in (Real, Integer, Levels, Categorical, Mixture, Linear)}
_FUNCTION = "function"


def describe_space(entries: Entries) -> list[list[object]]:
    described: list[list[object]] = []
    for name, entry in entries.items():
        kind = next((kind for kind in _KINDS.values() if isinstance(entry, kind)), None)
        fields = {f.name: getattr(entry, f.name) for f in dataclasses.fields(kind)} if kind else {}
        # JSON's keys are text, and an input's name need not be.
        fields = {k: list(v.items()) if isinstance(v, Mapping) else v for k, v in fields.items()}
        if "choices" in fields:
            fields["choices"] = [describe_value(choice) for choice in fields["choices"]]
        described.append([name, kind.__name__ if kind else _FUNCTION, fields])
    return described


def restore_space(described: list[tuple[object, str, Manifest]]) -> Space:
    entries = {}
    for written, kind, fields in described:
        name, fields = name_from_json(written), dict(fields)
        for key in fields.keys() & {"limits", "weights"}:
            fields[key] = {name_from_json(column): value for column, value in fields[key] or ()}
        if "parts" in fields:
            fields["parts"] = name_from_json(fields["parts"])
        if "choices" in fields:
            fields["choices"] = [restore_value(choice) for choice in fields["choices"]]
        entries[name] = Unsaved(name) if kind == _FUNCTION else _KINDS[kind](**fields)
    return Space(entries)
