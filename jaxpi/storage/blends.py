"""A blend's smooth member and its mix, as plain arrays."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from jaxtyping import Array

from jaxpi.base.contents import Contents, require
from jaxpi.base.precision import on_device
from jaxpi.members.blend import ALL_FAMILIAR, Blend, Mix
from jaxpi.members.edges import Edges
from jaxpi.members.ensemble import Ensemble
from jaxpi.members.smooth.kernel import REACH, Kernel, Points, few_affecting
from jaxpi.members.smooth.posterior import Posterior, triangular
from jaxpi.members.smooth.processes import InputRanges, Paths, Processes

_GROUPS = ("ranges", "centres", "kernel", "posterior", "paths")
_LEAST_IN_A_MIX = {"trend": -np.inf, "bend": -np.inf, "contrast": -1, "usual": 1e-30}
_IF_ABSENT = {
    "mix/gain": 1,
    "mix/contrast": 0,
    "mix/usual": 1,
    "mix/familiar": ALL_FAMILIAR,
    "kernel/short": 0,
    "ranges/held": 0,
}


def blend_parts(blend: Blend) -> dict[str, Mapping[str, object]]:
    groups = {name: getattr(blend.processes, name) for name in _GROUPS}
    groups["ranges"] = blend.processes.ranges._replace(of_column=None)
    groups["mix"] = blend.mix._replace(edges=None)
    if blend.mix.edges is not None:
        groups["edges"] = blend.mix.edges
    return {f"smooth/{name}": fields._asdict() for name, fields in groups.items()}


def restore_blend(contents: Contents, trees: Ensemble, of_column: np.ndarray) -> Blend:
    """`of_column` numbers the inputs, which the file's encoding already does."""
    features, outputs = trees.n_features, trees.n_outputs

    def read(name: str, *shape: int | None, least: float = -np.inf, most: float = np.inf) -> Array:
        if name in _IF_ABSENT and f"smooth/{name}" not in contents.arrays:
            return cast(Array, np.full(cast(tuple[int, ...], shape), _IF_ABSENT[name], np.float32))
        array = contents.array(f"smooth/{name}", np.float32, *shape)
        require(array.size and np.isfinite(array).all(), f"smooth/{name} is empty or not finite")
        require(least <= array.min() <= array.max() <= most, f"smooth/{name} is out of range")
        return cast(Array, array)

    def shares(name: str, *shape: int) -> Array | None:
        return read(name, *shape, least=0, most=1) if f"smooth/{name}" in contents.arrays else None

    x, frequencies = read("centres/x", None, features), read("paths/frequencies", features, None)
    amplitudes = read("paths/amplitudes", outputs, 2 * frequencies.shape[1], None)
    centres, paths = len(x), amplitudes.shape[2]
    corrections = read("paths/corrections", outputs, None, paths)
    rank = corrections.shape[1]
    require(rank <= centres, "smooth/paths/corrections has more rows than there are centres")
    root = read("posterior/root", outputs, rank, rank)
    if np.triu(root, 1).any():
        root = cast(Array, triangular(np.asarray(root, float)).astype(np.float32))
    additive, curved, slopes = None, None, None
    if "smooth/kernel/curved" in contents.arrays:
        curved = read("kernel/curved", outputs, features, least=0)
    low, high = None, None
    if {"smooth/kernel/low", "smooth/kernel/high"} & {*contents.arrays}:
        low = read("kernel/low", outputs, features, least=-REACH, most=0)
        high = read("kernel/high", outputs, features, least=0, most=REACH)
    if curved is not None or {"smooth/kernel/additive", "smooth/paths/slopes"} & {*contents.arrays}:
        additive = read("kernel/additive", outputs, features, least=0)
        slopes = read("paths/slopes", outputs, features * (1 if curved is None else 2), paths)
    exhaustive = shares("ranges/exhaustive", features)
    kernel = Kernel(
        read("kernel/relevance", outputs, features, least=0),
        read("kernel/signal", outputs, least=0),
        read("kernel/noise", outputs, least=0),
        read("kernel/level", outputs),
        read("kernel/short", outputs, least=0, most=1),
        additive,
        shares("kernel/alike", outputs, features),
        curved,
        low,
        high,
    )
    processes = Processes(
        ranges=InputRanges(
            read("ranges/floor", features, least=0),
            read("ranges/centre", features),
            read("ranges/gain", features, least=0),
            read("ranges/variance", features, least=0),
            read("ranges/held", features, least=0),
            exhaustive,
            shares("ranges/tapered", features),
            None if exhaustive is None else cast(Array, of_column.astype(np.float32)),
        ),
        centres=Points(x, read("centres/doubt", centres, features, least=0)),
        kernel=kernel,
        posterior=Posterior(read("posterior/weights", outputs, centres), root),
        paths=Paths(frequencies, amplitudes, corrections, slopes),
        affecting=few_affecting(kernel),
    )
    edges = None
    if any(name.startswith("smooth/edges/") for name in contents.arrays):
        edges = Edges._make(read(f"edges/{name}", outputs) for name in Edges._fields)
    terms = {
        name: read(f"mix/{name}", outputs, least=_LEAST_IN_A_MIX.get(name, 0))
        for name in Mix._fields
        if name != "edges"
    }
    mix = Mix(**terms, edges=edges)
    return Blend(trees, on_device(processes), on_device(mix))
