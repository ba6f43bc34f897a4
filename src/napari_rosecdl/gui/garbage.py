"""Keep Python's garbage collector from stalling the window."""

from __future__ import annotations

import gc
import threading
from contextlib import ContextDecorator

# Of the youngest generation, before the next is collected; Python's own is 10. The largest import takes fewer than
# this, and the garbage of a long search stays bounded.
_YOUNG_COLLECTIONS = 1000
# Python 3.12 freezes a few hundred objects of its own, and freezes them again if they are thawed.
_FEW_FROZEN = 10_000


class _OldObjects:
    """napari collects all garbage when a layer goes, which takes half a second over the objects of the libraries.

    With those set aside before a layer is made, it has only that layer's objects and later ones to go through.
    """

    def __init__(self) -> None:
        self._are_aside = False

    @property
    def are_frozen(self) -> bool:
        """Here or by someone else, and then they must stay so."""
        return self._are_aside or gc.get_freeze_count() > _FEW_FROZEN

    def set_aside(self) -> None:
        if not self.are_frozen:
            self._are_aside = True
            gc.freeze()

    def bring_back(self) -> None:
        if self._are_aside:
            gc.unfreeze()
            self._are_aside = False


old_objects = _OldObjects()


class _LastingObjects(ContextDecorator):
    """For work that makes many objects which last a while: an import, a new layer, dask's graphs. In any thread.

    They would set off full collections, each of which stops all threads for up to half a second and frees next to
    nothing. So they go to the oldest generation uncounted, where the next such collection still finds them.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._thresholds = threading.Lock(), 0, gc.get_threshold()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._thresholds = gc.get_threshold()
                gc.set_threshold(self._thresholds[0], _YOUNG_COLLECTIONS)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                if not old_objects.are_frozen:
                    gc.freeze()
                    gc.unfreeze()
                gc.set_threshold(*self._thresholds)


lasting_objects = _LastingObjects()
