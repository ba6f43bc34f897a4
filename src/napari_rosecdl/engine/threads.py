"""The one source of parallelism on the CPU: threads over kernels that release the GIL."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

PATIENCE = 0.2
"""Seconds between a waiting caller's chances to cancel."""

_this_thread = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or fewer if `OMP_NUM_THREADS` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdigit() and int(asked) > 0 else cores


@cache
def _pools_found(with_torch: bool) -> ThreadpoolController:
    return ThreadpoolController()


def _library_pools() -> ThreadpoolController:
    """Those of the libraries that are loaded. torch may come later than the others."""
    # Another thread may be halfway through importing it.
    if with_torch := hasattr(sys.modules.get("torch"), "get_num_threads"):
        sys.modules["torch"].get_num_threads()  # it sizes a thread's pool on first use, which would undo a limit
    return _pools_found(with_torch)


class _SharedLimit:
    """BLAS has one pool for the whole process, so only the last of several runs may lift its limit."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_library_pools().select(user_api="blas").limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_blas_on_one_thread = _SharedLimit()


@contextmanager
def libraries_on_one_thread() -> Iterator[None]:
    """Keep torch and BLAS from competing with our threads, and their sums the same on any number of cores."""
    with _blas_on_one_thread, _library_pools().select(user_api="openmp").limit(limits=1):
        yield


@contextmanager
def already_parallel() -> Iterator[None]:
    """Mark this thread as one of several, so that the work it does starts no more."""
    before, _this_thread.parallel = getattr(_this_thread, "parallel", False), True
    try:
        with libraries_on_one_thread():
            yield
    finally:
        _this_thread.parallel = before


def _become_worker() -> None:
    _this_thread.parallel = True
    _library_pools().select(user_api="openmp").limit(limits=1)


@cache
def _pool(count: int, process: int, libraries: ThreadpoolController) -> ThreadPoolExecutor:
    """Kept, as starting threads costs as much as a short job.

    One per `process`, as a fork inherits no threads, and per set of `libraries`, which each thread limits as it starts.
    """
    return ThreadPoolExecutor(count, "rosecdl", _become_worker)


def thread_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], idle: Callable[[], object] | None = None
) -> Iterator[Outcome]:
    """`map` on threads, in order, with few outcomes waiting at any time. Calls `idle` while it waits."""
    count = thread_count()
    is_lone = idle is None and isinstance(items, Sized) and len(items) == 1
    if count == 1 or is_lone or getattr(_this_thread, "parallel", False):
        yield from map(work, items)
        return

    def finished(future: Future[Outcome]) -> Outcome:
        while idle is not None and not wait([future], PATIENCE).done:
            idle()
        return future.result()

    pool, waiting = _pool(count, os.getpid(), _library_pools()), deque[Future[Outcome]]()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * count:
                yield finished(waiting.popleft())
        while waiting:
            yield finished(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """The outcomes of jobs that do not hang on each other."""
    return list(thread_map(lambda job: job(), jobs))
