"""Spread work over the cores. NumPy, scikit-learn's trees and XLA all release Python's lock."""

import collections
import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def thread_count(n_jobs: int | None) -> int:
    """Threads for `n_jobs` in scikit-learn's sense, except that None is every core."""
    if n_jobs is None or n_jobs < 0:
        return max(1, _cores() + 1 + (-1 if n_jobs is None else n_jobs))
    return n_jobs


@functools.cache
def _cores() -> int:
    return joblib.cpu_count()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices, BLAS's own threads only fight ours. Concurrent callers share the limit."""
    with _blas_lock:
        _blas_limits.append(_blas_limits[0] if _blas_limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def in_background(
    work: Callable[[], _Result], n_jobs: int | None
) -> Iterator[Callable[[], _Result]]:
    """Gives a function for the result. Where the threads are limited, that does the work."""
    if thread_count(n_jobs) < max(2, _cores()):
        yield work
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result


def map_on_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int, compiled: bool = False
) -> Iterator[_Result]:
    """`map` on threads, in order, reading only a few items ahead.

    Unless `work` is already `compiled`, the first item runs alone, so that it compiles only once.
    """
    items = iter(items)
    alone = None if threads == 1 else 0 if compiled else 1
    yield from map(work, itertools.islice(items, alone))
    if not (following := list(itertools.islice(items, 1))):
        return
    pool = ThreadPoolExecutor(threads)
    pending: collections.deque[Future[_Result]] = collections.deque()
    try:
        for item in itertools.chain(following, items):
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
