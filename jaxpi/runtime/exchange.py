"""Share results among the processes of `jax.distributed`."""

import pickle
from typing import TypeVar

import numpy as np
from jax.experimental import multihost_utils

from jaxpi.base.buckets import pad_rows

_Result = TypeVar("_Result")


def exchange(own: _Result | Exception) -> list[_Result]:
    """Every process's result, in process order.

    A process that failed sends its error, so that the others raise it rather than wait.
    """
    failure = f"{type(own).__name__}: {own}" if isinstance(own, Exception) else None
    payload = np.frombuffer(pickle.dumps((failure, None if failure else own)), np.uint8)
    sizes = multihost_utils.process_allgather(np.int32(len(payload)))
    payloads = multihost_utils.process_allgather(pad_rows(payload, int(sizes.max()), 0))
    if isinstance(own, Exception):
        raise own
    everyone = []
    for process, (data, size) in enumerate(zip(payloads, sizes, strict=True)):
        failure, result = pickle.loads(data[:size].tobytes())
        if failure:
            raise RuntimeError(f"Process {process} failed while screening. {failure}")
        everyone.append(result)
    return everyone
