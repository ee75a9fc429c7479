"""The best candidates so far."""

import pickle
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax.experimental import multihost_utils

from jaxpi.forest.buckets import pad_rows
from jaxpi.model.encoding import Table
from jaxpi.model.engine import rows_of
from jaxpi.search.sources import join


class Leaders(NamedTuple):
    """Candidates with their positions, scores and predictions, best first."""

    position: np.ndarray
    score: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    corr: np.ndarray
    rows: Table

    def take(self, chosen: np.ndarray) -> "Leaders":
        return Leaders._make(rows_of(part, chosen) for part in self)


def best_first(
    score: np.ndarray, position: np.ndarray, top: int, fingerprint: np.ndarray | None = None
) -> np.ndarray:
    """Which `top` entries lead: by score, then by position.

    Of entries that share a `fingerprint`, all but the first go to the back.
    """
    contenders = np.arange(len(score))
    if len(score) > top and fingerprint is None:
        contenders = np.flatnonzero(score >= np.partition(score, -top)[-top])
    order = contenders[np.lexsort((position[contenders], -score[contenders]))]
    if fingerprint is not None:
        repeat = np.ones(len(order), bool)
        repeat[np.unique(fingerprint[order], axis=0, return_index=True)[1]] = False
        order = order[np.argsort(repeat, kind="stable")]
    return order[:top]


def merge(parts: Sequence[Leaders], top: int, distinct: bool) -> Leaders:
    *arrays, rows = zip(*parts, strict=True)
    position, score, mean, std, corr = (np.concatenate(pieces) for pieces in arrays)
    keep = best_first(score, position, top, np.hstack([mean, std]) if distinct else None)
    return Leaders(position, score, mean, std, corr, join(rows)).take(keep)


def exchange(own: Leaders | Exception, rows_read: int) -> list[Leaders]:
    """Every process's leaders, numbered as if the shares stood end to end in process order.

    A process that failed sends its error, so that the others raise it rather than wait.
    """
    message = f"{type(own).__name__}: {own}" if isinstance(own, Exception) else own
    payload = np.frombuffer(pickle.dumps((message, rows_read)), np.uint8)
    sizes = multihost_utils.process_allgather(np.int32(len(payload)))
    payloads = multihost_utils.process_allgather(pad_rows(payload, int(sizes.max()), 0))
    if isinstance(own, Exception):
        raise own
    everyone, first_row = [], 0
    for process, (data, size) in enumerate(zip(payloads, sizes, strict=True)):
        leaders, rows = pickle.loads(data[:size].tobytes())
        if isinstance(leaders, str):
            raise RuntimeError(f"Process {process} failed while screening. {leaders}")
        everyone.append(leaders._replace(position=leaders.position + first_row))
        first_row += rows
    return everyone
