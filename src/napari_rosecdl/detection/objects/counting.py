"""The objects of a search, which are counted when they are first asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from napari_rosecdl.detection.objects.census import Census
from napari_rosecdl.detection.objects.tables import scores_within
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.running import running
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats


@dataclass(eq=False)
class Counting:
    """A result shares it with all that come from it: a threshold changes no object, and a lesson only their scores."""

    labels: Any = None
    """The user's own."""
    _census: Census | None = None
    _within: WeakKeyDictionary[Search, Floats] = field(default_factory=WeakKeyDictionary)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A result may come back from a cluster's task, and weak references cannot."""
        return Counting, (self.labels, self._census)

    def counted(self, search: Search, progress: ProgressCallback) -> Census:
        planes, controls = search.planes, search.normal.objects if search.normal and search.controls else None
        if self._census is None and self.labels is None and (planes.ndim == 1 or search.scene.is_sky):
            self._census = Census.empty(planes.channels)
        if self._census is None:
            with running():
                census = Census.of(planes, self.labels, controls, lambda x: progress(Progress("counting", x / 2)))
                search.check_data(None if len(census) else search.sample)
            self._census = census
        return self._census

    def scored(self, search: Search, score: Any, progress: ProgressCallback) -> tuple[Census, Floats]:
        """With what `scores_within` gives."""
        census = self.counted(search, progress)
        if search not in self._within:
            with running():
                found = scores_within(census, search, score, lambda x: progress(Progress("counting", (1 + x) / 2)))
            self._within[search] = found
        return census, self._within[search]
