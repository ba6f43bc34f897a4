"""Keep Python's garbage collector from stalling the window."""

from __future__ import annotations

import gc
import threading
from contextlib import ContextDecorator

_NEVER = 2**30


class _LastingObjects(ContextDecorator):
    """For work that makes many objects which stay, as an import or a new layer does. Any thread may enter.

    They would set off full collections, each of which stops all threads for a third of a second and frees next to
    nothing. So they go to the oldest generation uncounted, where the next such collection still finds them.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._thresholds = threading.Lock(), 0, gc.get_threshold()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._thresholds = gc.get_threshold()
                gc.set_threshold(self._thresholds[0], _NEVER, _NEVER)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                # What someone else has frozen must stay so.
                if not gc.get_freeze_count():
                    gc.freeze()
                    gc.unfreeze()
                gc.set_threshold(*self._thresholds)


lasting_objects = _LastingObjects()
