"""The one source of parallelism on the CPU: threads over kernels that release the GIL."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_this_thread = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or fewer if `OMP_NUM_THREADS` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdigit() and int(asked) > 0 else cores


@cache
def _library_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def libraries_on_one_thread() -> Iterator[None]:
    """Keep torch and BLAS from competing with our threads, and their sums the same on any machine."""
    torch.get_num_threads()  # torch sizes a thread's pool on first use, which would undo the limit
    with _library_pools().limit(limits=1):
        yield


@contextmanager
def already_parallel() -> Iterator[None]:
    """Mark this thread as one of several, so that the work it does starts no more."""
    before, _this_thread.parallel = getattr(_this_thread, "parallel", False), True
    try:
        yield
    finally:
        _this_thread.parallel = before


def thread_map(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on threads, in order, with few outcomes waiting at any time."""
    count = thread_count()
    if count == 1 or getattr(_this_thread, "parallel", False):
        yield from map(work, items)
        return

    def marked(item: Item) -> Outcome:
        with already_parallel():
            return work(item)

    pool = ThreadPoolExecutor(count, "rosecdl")
    waiting: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(marked, item))
            if len(waiting) > 2 * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
