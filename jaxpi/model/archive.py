"""The container of a saved file: a zip of `manifest.json` and `.npy` arrays, with no pickle."""

import io
import json
import math
import os
import zipfile
from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxpi.base.destinations import replacing

VERSION = 1
_MANIFEST = "manifest.json"


class Damaged(ValueError):
    """A saved file's content breaks the format."""


def write_archive(path: str | os.PathLike, manifest: dict, arrays: dict[str, np.ndarray]) -> None:
    text = json.dumps({"format": "jaxpi", "version": VERSION} | manifest, indent=1, default=_plain)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.array(array, order="C"), (1, 0), False)


class Archive:
    """Reads a saved file. No allocation is larger than the bytes that the file really has."""

    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        members = archive.infolist()
        require(
            all(member.compress_type == zipfile.ZIP_STORED for member in members),
            "it has been compressed",
        )
        declared = sum(max(member.file_size, member.compress_size) for member in members)
        require(declared <= size, "it declares more bytes than it has")
        self._archive = archive
        require(_MANIFEST in archive.namelist(), "it has no manifest")
        self.manifest = json.loads(archive.read(_MANIFEST))
        require(self.manifest["format"] == "jaxpi", "its manifest is not jaxpi's")

    def array(self, name: str, dtype: Any, *shape: int | None) -> np.ndarray:
        """A checked array. None in `shape` is any length, and as `dtype` any plain type."""
        content = self._archive.read(f"{name}.npy")
        stream = io.BytesIO(content)
        require(np.lib.format.read_magic(stream) == (1, 0), f"{name} has an unknown header")
        found, fortran, found_dtype = np.lib.format.read_array_header_1_0(stream)
        native = found_dtype.newbyteorder("=")
        plain = native.kind in "biufmM" if dtype is None else native == dtype
        require(plain and not fortran, f"{name} has the wrong type")
        fits = len(found) == len(shape) and all(
            s in (None, f) for s, f in zip(shape, found, strict=True)
        )
        require(fits and min(found, default=0) >= 0, f"{name} has the wrong shape, {found}")
        size = math.prod(found) * native.itemsize
        require(size == len(content) - stream.tell(), f"{name} is not the size it declares")
        return (
            np.frombuffer(content, found_dtype, offset=stream.tell()).reshape(found).astype(native)
        )

    def floats(self, name: str, *shape: int | None, blanks: bool = False) -> np.ndarray:
        values = self.array(name, np.float64, *shape)
        require((np.isfinite(values) | blanks & np.isnan(values)).all(), f"{name} is not finite")
        return values


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise Damaged(problem)


def name_from_json(name: Any) -> Hashable:
    require(not isinstance(name, dict), "a name is not a plain value")
    return tuple(map(name_from_json, name)) if isinstance(name, list) else name


def _plain(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    raise TypeError(f"Cannot save {value!r}: names and labels must be text or numbers.")
