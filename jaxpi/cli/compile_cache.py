"""Keep compiled code between runs of the command. Compiling takes longer than all the rest."""

import contextlib
import os
from pathlib import Path

import platformdirs

from jaxpi.base import traces

MOST_BYTES = 256 << 20

_SETTING = "JAX_COMPILATION_CACHE_DIR"


def keep_compiled_code() -> None:
    """Call it before JAX is imported. A cache that the user has set up is left to them."""
    folder = None if _SETTING in os.environ else _usable_folder()
    if folder is not None:
        os.environ[_SETTING] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        traces.folder = folder


def is_cache_trouble(filename: str) -> bool:
    """Whether a warning from this file is JAX's, about an entry that it could not read or write.

    JAX then compiles afresh, but never mends the entry. So our own cache is emptied.
    """
    folder = _folder()
    ours = os.environ.get(_SETTING) == str(folder)
    if not (ours and Path(filename).parts[-3:] == ("jax", "_src", "compiler.py")):
        return False
    _prune(folder, 0)
    return True


def _folder() -> Path:
    return platformdirs.user_cache_path("jaxpi", appauthor=False) / "compiled"


def _usable_folder() -> Path | None:
    try:
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    _prune(_folder(), MOST_BYTES)
    return _folder() if os.access(_folder(), os.W_OK) else None


def _prune(folder: Path, most_bytes: int) -> None:
    """Delete the oldest entries until the rest fit."""
    with contextlib.suppress(OSError):
        entries = sorted(((p.stat(), p) for p in folder.iterdir()), key=lambda e: -e[0].st_mtime)
        total = 0
        for status, path in entries:
            total += max(status.st_size, 1)
            if total > most_bytes:
                path.unlink(missing_ok=True)
