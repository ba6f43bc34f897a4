"""Where tiles run: on this machine's threads, or on the active dask.distributed client."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from napari_rosecdl.engine.threads import already_parallel, thread_map


class Piece(Protocol):
    def portable(self) -> Piece:
        """This piece of the data, fit to be sent to a worker."""


Outcome = TypeVar("Outcome")
Job = tuple[Piece, Any]
TASKS_PER_THREAD = 3
"""Enough to keep workers busy, few enough that the data in flight stays small."""


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


class _Sealed:
    """Keeps the scheduler from taking a tile's lazy array for a task of its own."""

    def __init__(self, work: Callable[..., Any], job: Job) -> None:
        self.work, self.job = work, job

    def __call__(self) -> Any:
        with already_parallel():
            return self.work(*self.job)


def map_tiles(
    work: Callable[..., Outcome], jobs: Iterable[Job], idle: Callable[[], object] = lambda: None
) -> Iterator[Outcome]:
    """`work(piece, details)` for each job, in order. A lost worker's tiles run again elsewhere."""
    client = _active_client()
    if client is None:
        yield from thread_map(lambda job: work(*job), jobs, idle)
        return
    waiting: deque[Any] = deque()
    try:
        for piece, details in jobs:
            waiting.append(client.submit(_Sealed(work, (piece.portable(), details)), pure=False))
            if len(waiting) > TASKS_PER_THREAD * max(1, sum(client.nthreads().values())):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        client.cancel(list(waiting))
