"""The container of a saved file: a zip of `manifest.json` and `.npy` arrays, with no pickle."""

import io
import json
import math
import os
import zipfile
from typing import BinaryIO, Literal

import numpy as np

from jaxpi.base.checks import check_count
from jaxpi.base.contents import Contents, require
from jaxpi.base.destinations import replacing

VERSION = 2
_MANIFEST = "manifest.json"


def write_archive(path: str | os.PathLike[str], contents: Contents) -> None:
    text = json.dumps(contents.manifest, indent=1, default=_plain)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name, array in contents.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.array(array, order="C"), (1, 0), False)


def read_archive(file: BinaryIO) -> Contents:
    """No allocation is larger than the bytes that the file really has."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        require(
            all(member.compress_type == zipfile.ZIP_STORED for member in members),
            "it has been compressed",
        )
        declared = sum(max(member.file_size, member.compress_size) for member in members)
        require(declared <= os.fstat(file.fileno()).st_size, "it declares more bytes than it has")
        require(_MANIFEST in archive.namelist(), "it has no manifest")
        manifest = json.loads(archive.read(_MANIFEST))
        require(manifest["format"] == "jaxpi", "its manifest is not jaxpi's")
        check_count("Its version", manifest["version"])
        # A newer version's arrays may be stored in some other way.
        names = [] if manifest["version"] > VERSION else archive.namelist()
        stems = [name.removesuffix(".npy") for name in names if name.endswith(".npy")]
        return Contents(
            manifest, {stem: _array(stem, archive.read(f"{stem}.npy")) for stem in stems}
        )


def stamped(kind: Literal["model", "campaign"], contents: Contents) -> Contents:
    header = {"format": "jaxpi", "version": VERSION, "kind": kind}
    return Contents(header | contents.manifest, contents.arrays)


def require_known_version(contents: Contents, what: object) -> None:
    if (version := contents.manifest["version"]) > VERSION:
        raise ValueError(
            f"{what} has format version {version}, from a newer jaxpi; this one reads up to "
            f"version {VERSION}. Upgrade jaxpi."
        )


def _array(name: str, content: bytes) -> np.ndarray:
    stream = io.BytesIO(content)
    require(np.lib.format.read_magic(stream) == (1, 0), f"{name} has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    require(dtype.kind in "biufmM" and not fortran, f"{name} has the wrong type")
    require(min(shape, default=0) >= 0, f"{name} has the wrong shape, {shape}")
    size = math.prod(shape) * dtype.itemsize
    require(size == len(content) - stream.tell(), f"{name} is not the size it declares")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape)


def _plain(value: object) -> object:
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    raise TypeError(
        f"Cannot save {value!r}: names and labels must be text or numbers. Turn such a column "
        "to text with .astype(str)."
    )
