"""A campaign as plain arrays and JSON."""

import numpy as np

from jaxpi.acquisition.goals import checked_bounds
from jaxpi.base.contents import Contents, Manifest, name_from_json, require
from jaxpi.search.aim import Aim
from jaxpi.search.campaign_state import CampaignState
from jaxpi.search.known_objectives import repeats_input
from jaxpi.search.records import Catalogue, Records
from jaxpi.storage.models import (
    describe_encoding,
    describe_settings,
    restore_encoding,
    restore_settings,
)
from jaxpi.storage.spaces import describe_space, restore_space
from jaxpi.tables.plain_frames import describe_frame, restore_frame

_TABLES = ("pool", "told", "results", "pending")


def describe_campaign(state: CampaignState) -> Contents:
    aim, records = state.aim, state.records
    arrays: dict[str, np.ndarray] = {}
    manifest = describe_aim(
        Aim({**(aim.goals or {}), **state.limits}, aim.maximize, aim.minimize)
    ) | {
        "settings": describe_settings(state.settings),
        "inputs": describe_encoding(records.catalogue.encoding),
        "positional": state.positional,
        "n_initial": state.n_initial,
        "seed": state.seed,
        "asks": state.asks,
        "space": state.space and describe_space(state.space.entries),
    }
    tables = {
        key: describe_frame(getattr(records, key), key, arrays) for key in (*_TABLES, "adjusted")
    }
    return Contents(manifest | tables, arrays)


def describe_aim(aim: Aim) -> Manifest:
    goals = [
        [name, *(None if np.isinf(end) else float(end) for end in checked_bounds(name, ends))]
        for name, ends in (aim.goals or {}).items()
    ]
    return {"goals": goals, "maximize": aim.maximize, "minimize": aim.minimize}


def restore_campaign(contents: Contents) -> CampaignState:
    manifest = contents.manifest
    encoding, space = restore_encoding(manifest["inputs"]), None
    settings = restore_settings(manifest["settings"])
    if manifest["space"] is not None:
        space = restore_space(manifest["space"])
        described = space.encoding.with_descriptors(settings.descriptors)
        require(described == encoding, "its space does not match its inputs")
    pool, told, results, pending = (restore_frame(manifest[key], key, contents) for key in _TABLES)
    adjusted = (
        restore_frame(manifest["adjusted"], "adjusted", contents)
        if "adjusted" in manifest
        else pool[:0]
    )
    require(len(results) == len(told), "its results do not match their rows")
    require(not np.isinf(results.to_numpy(float)).any(), "a result is infinite")

    goals = {name_from_json(name): (low, high) for name, low, high in manifest["goals"]}
    maximize, minimize = (tuple(map(name_from_json, manifest[k])) for k in ("maximize", "minimize"))
    positional = tuple(map(name_from_json, manifest.get("positional", results.columns)))
    # 0.1.0 took a goal on an input for an output. It stays one if it was told values of its own.
    inputs = [name for name in pool.columns if isinstance(name, str)]
    own = [n for n in inputs if n in results and not repeats_input(results, told, n)]
    inputs = [name for name in inputs if name not in own or name in maximize + minimize]
    aim, limits = Aim(goals or None, maximize, minimize).split(inputs)
    results = results.drop(columns=[n for n in limits if n in results and n not in aim.outputs])

    catalogue = Catalogue(pool, encoding, is_sample=space is not None)
    for table in (told, pending, adjusted):
        catalogue.keys.with_ids(table)
    return CampaignState(
        aim=aim,
        limits=limits,
        positional=positional,
        space=space,
        settings=settings,
        n_initial=manifest["n_initial"],
        seed=manifest["seed"],
        asks=manifest["asks"],
        records=Records(catalogue, told, results, pending, adjusted),
    )
