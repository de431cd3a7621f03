"""Threads for work that releases the interpreter's lock."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller below sees it)
from threadpoolctl import ThreadpoolController

from tetrascope.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def cpu_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    if threads is not None and threads < 1:
        raise InputError(f"Cannot work on {threads} threads. Give 1 or more.")
    return threads or cpu_count()


class _SerialBlas:
    """Our matrices are small: one BLAS thread under each of our threads is much faster than BLAS's own pool.

    The limit is the whole process's, so overlapping users are counted and the last one lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._controller = ThreadpoolController()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()
_POOL_NAME = "tetrascope-compute"
_MAX_THREADS = 8  # the Python between NumPy's calls holds the interpreter's lock


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:  # a forked child inherits the pool but not its threads
    return ThreadPoolExecutor(min(cpu_count(), _MAX_THREADS), thread_name_prefix=_POOL_NAME)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` over the cores. Calls made from inside one run serially, so they cannot starve the pool."""
    with serial_blas():
        if cpu_count() == 1 or threading.current_thread().name.startswith(_POOL_NAME):
            return [function(item) for item in items]
        return list(_pool(os.getpid()).map(function, items))


def stream_map(
    executor: Executor, function: Callable[[Item], Result], items: Iterable[Item], ahead: int
) -> Iterator[Result]:
    """Results in order, with at most `ahead` items under way, so that memory does not grow with the input."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
