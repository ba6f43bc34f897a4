"""Where tiles run: on this machine's threads, or on the active dask.distributed client."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.workers import CODE, check_code, check_workers
from napari_rosecdl.engine.threads import PATIENCE, already_parallel, thread_map

Outcome = TypeVar("Outcome")
Job = tuple[Any, ...]


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    import distributed  # waits for another thread that is halfway through importing it

    # In a task, the tiles could wait for ever for the thread that waits for them.
    with suppress(ValueError):
        distributed.get_worker()
        return None
    with suppress(ValueError):
        return distributed.default_client()
    return None


class _OpaqueTask:
    """Keeps the scheduler from taking a tile's lazy array for a task of its own."""

    def __init__(self, work: Callable[..., Any], job: Job) -> None:
        self.work, self.job, self.code = work, job, CODE

    def __call__(self) -> Any:
        # The worker may have joined since all were checked.
        check_code(self.code)
        with already_parallel():
            return self.work(*self.job)


def map_tiles(
    work: Callable[..., Outcome], planes: Planes, jobs: Iterable[Job], report: Callable[[int], object]
) -> Iterator[Outcome]:
    """`work(piece, *job)` for each job, in order. A job starts with a tile, and `piece` is that tile's box of the data.

    `report` is told how many are done, also while it waits, and may cancel. A lost worker's tiles run again elsewhere.
    """
    done = 0
    for outcome in _outcomes(work, ((planes.cut(job[0].box), *job) for job in jobs), lambda: report(done)):
        report(done := done + 1)
        yield outcome


def _outcomes(work: Callable[..., Outcome], jobs: Iterable[Job], idle: Callable[[], object]) -> Iterator[Outcome]:
    client = _active_client()
    if client is None:
        yield from thread_map(lambda job: work(*job), jobs, idle)
        return
    check_workers(client)
    waiting: deque[Any] = deque()
    # Even a finished tile may never arrive, if its worker dies first, so the wait for it must be open to cancelling.
    fetcher = ThreadPoolExecutor(1, "rosecdl-fetch")

    def next_outcome() -> Outcome:
        fetching = fetcher.submit(waiting[0].result)
        while not wait([fetching], PATIENCE).done:
            idle()
        waiting.popleft()
        return fetching.result()

    try:
        for piece, *details in jobs:
            waiting.append(client.submit(_OpaqueTask(work, (piece.portable(), *details)), pure=False))
            # Enough tasks to keep the workers busy, and few enough that the data in flight stays small.
            if len(waiting) > 3 * max(1, sum(client.nthreads().values())):
                yield next_outcome()
        while waiting:
            yield next_outcome()
    finally:
        fetcher.shutdown(wait=False)
        if waiting:
            client.cancel(list(waiting))
