"""Write a file so that no one ever sees half of it, and no failure costs the old one."""

import contextlib
import io
import os
import re
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(?:self|\d+)(?:/task/\d+)?)/fd/(\d+)")
_MOST_LINKS = 40

unfinished: set[Path] = set()
"""The scratch files now being written, for a process that must end without unwinding."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block succeeds.

    A pipe, a device or an open descriptor such as /dev/stdout is written to, never replaced.
    """
    if is_stream(path):
        number = _descriptor(path)
        # Opening a descriptor again by name would empty a file that the shell is appending to.
        stream = os.open(path, os.O_WRONLY) if number is None else os.dup(number)
        with io.BufferedWriter(_Stream(stream, "w")) as file:
            yield file
        return
    target = Path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    old = target.stat() if target.exists() else None
    scratch = target.with_name(f".jaxpi-{secrets.token_hex(6)}{target.suffix}")
    unfinished.add(scratch)
    try:
        mode = 0o666 if old is None else 0o600
        with open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None:
                _copy_access(old, scratch)
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
        unfinished.discard(scratch)


def is_stream(path: str | os.PathLike[str]) -> bool:
    special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return special or _descriptor(path) is not None


class _Stream(io.FileIO):
    """Never seeks, so that a zip is written straight through."""

    def seekable(self) -> bool:
        return False

    def tell(self) -> int:
        raise io.UnsupportedOperation("A stream has no position.")


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor of this process that a path names, through any links."""
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        match = _DESCRIPTOR.fullmatch(name)
        if match and os.path.realpath(os.path.dirname(name)) == os.path.realpath("/dev/fd"):
            return int(match[1])
        if not os.path.islink(name):
            break
        name = os.path.abspath(os.path.join(os.path.dirname(name), os.readlink(name)))
    return None


def _copy_access(old: os.stat_result, path: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(path, -1, old.st_gid)
        with contextlib.suppress(OSError):
            os.chown(path, old.st_uid, -1)
        if path.stat().st_gid != old.st_gid:
            # What the old file's group could do is not for another group.
            mode &= ~stat.S_IRWXG
    with contextlib.suppress(PermissionError):
        path.chmod(mode)
