"""Share arrays and text among the processes of `jax.distributed`. Nothing is pickled."""

import io
import json
from collections.abc import Callable

import numpy as np
from jax.experimental import multihost_utils

from jaxpi.base.buckets import pad_rows
from jaxpi.base.contents import Contents


def share(work: Callable[[], Contents]) -> list[Contents]:
    """What `work` gives in every process, in process order.

    A process that fails sends its error, so that the others raise it rather than wait.
    """
    # Opening a connection times out within a minute; an open one waits for the slowest process.
    _gather(b"\0")
    try:
        own = _packed(work())
    except Exception as error:
        _gather(_packed(Contents({"failure": f"{type(error).__name__}: {error}"}, {})))
        raise
    everyone = [_unpacked(message) for message in _gather(own)]
    for process, contents in enumerate(everyone):
        if failure := contents.manifest.get("failure"):
            raise RuntimeError(f"Process {process} failed while screening. {failure}")
    return everyone


def _gather(message: bytes) -> list[bytes]:
    sizes = multihost_utils.process_allgather(np.int32(len(message)))
    padded = pad_rows(np.frombuffer(message, np.uint8), int(sizes.max()), 0)
    gathered = multihost_utils.process_allgather(padded)
    return [data[:size].tobytes() for data, size in zip(gathered, sizes, strict=True)]


def _packed(contents: Contents) -> bytes:
    text = json.dumps([contents.manifest, list(contents.arrays)], default=_plain)
    stream = io.BytesIO()
    stream.write(f"{text}\n".encode())
    for array in contents.arrays.values():
        np.save(stream, array, allow_pickle=False)
    return stream.getvalue()


def _unpacked(message: bytes) -> Contents:
    stream = io.BytesIO(message)
    manifest, names = json.loads(stream.readline())
    return Contents(manifest, {name: np.load(stream, allow_pickle=False) for name in names})


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)
