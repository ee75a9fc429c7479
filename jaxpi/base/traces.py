"""Keep traced programs on disk, for the command line.

JAX's cache finds compiled code by its program, so every process must still trace that program. On a
small table, tracing takes longer than all the work.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from jaxpi.base.destinations import replacing

# The command sets `folder` before JAX is imported.
if TYPE_CHECKING:
    from jax.export import Exported

folder: Path | None = None
"""Where programs are kept. The library keeps none."""

_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "scipy")

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def kept(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Goes under `jax.jit`, on a module's own function that is never mapped or differentiated."""

    @functools.wraps(function)
    def traced(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        if folder is not None and _can_be_kept(function):
            # Whatever cannot be kept is traced as usual, which raises any error of its own again.
            with contextlib.suppress(Exception):
                return _replay(folder, function, (arguments, named))
        return function(*arguments, **named)

    return traced


def _can_be_kept(function: Callable[..., object]) -> bool:
    import jax

    plain = inspect.isfunction(function) and not function.__closure__
    # With several platforms, a program's own is not known until it is lowered.
    return plain and "<" not in function.__qualname__ and jax.default_backend() == "cpu"


def _replay(folder: Path, function: Callable[..., _Result], call: tuple[tuple, dict]) -> _Result:
    import jax

    leaves, structure = jax.tree.flatten(call)
    arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    static = {i: leaf for i, leaf in enumerate(leaves) if i not in arrays}
    types = {i: (a.shape, str(a.dtype), a.weak_type) for i, a in arrays.items()}
    key = (function.__module__, function.__qualname__, structure, static, types, _circumstances())
    path = folder / f"trace-{hashlib.sha256(pickle.dumps(key)).hexdigest()}"

    def with_arrays(*given: object) -> _Result:
        merged = static | dict(zip(arrays, given, strict=True))
        arguments, named = jax.tree.unflatten(structure, [merged[i] for i in range(len(leaves))])
        return function(*arguments, **named)

    try:
        program, results = _read(path)
    except Exception:
        _write(path, with_arrays, *arrays.values())
        program, results = _read(path)
    return results.unflatten(program.call(*arrays.values()))


def _write(path: Path, function: Callable[..., object], *arrays: object) -> None:
    import jax

    structures = []

    def flat(*given: object) -> list[object]:
        leaves, structure = jax.tree.flatten(function(*given))
        structures.append(structure)
        return leaves

    program = jax.export.export(jax.jit(flat))(*map(jax.typeof, arrays))
    with replacing(path) as file:
        # zlib's checksum finds damage.
        file.write(zlib.compress(pickle.dumps((program.serialize(), *structures)), level=1))


def _read(path: Path) -> tuple["Exported", Any]:
    """The program, and the structure of its results."""
    import jax

    program, results = pickle.loads(zlib.decompress(path.read_bytes()))
    return jax.export.deserialize(program), results


def _circumstances() -> str:
    """All but its arguments that a trace depends on."""
    import jax

    versions = [__import__(name).__version__ for name in _LIBRARIES]
    return repr((_source_digest(), sys.version, versions, sorted(jax.config.values.items())))


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parents[1]
    # This file is read by name too, so that a copy without its source keeps nothing.
    sources = [Path(__file__), *sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
