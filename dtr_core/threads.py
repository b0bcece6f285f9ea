"""Independent pieces of NumPy work on several cores, with results in their own order."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

# Past this many, the threads wait for memory and for the interpreter's lock.
_MOST = 8
_wanted: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """OMP_NUM_THREADS is how joblib, Dask and our own jobs tell a worker its share of the cores."""
    share = os.environ.get("OMP_NUM_THREADS", "")
    return _wanted.get() or max(min(int(share) if share.isdecimal() else joblib.cpu_count(), _MOST), 1)


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    """For our own work and for the linear algebra."""
    token = _wanted.set(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        _wanted.reset(token)


def in_order(work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
    """Tasks are drawn only as threads come free, so few are in memory at once."""
    if (count := thread_count()) == 1:
        yield from map(work, tasks)
        return
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
