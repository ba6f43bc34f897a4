"""The files of a folder as one population: what they all have is ordinary in each."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import UNREADABLE, RoseCDLError, RoseCDLWarning
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.scenes import with_scene

if TYPE_CHECKING:
    from napari_rosecdl.detection.model import RoseCDL
    from napari_rosecdl.detection.normal.fixtures import Fixtures, Sighting
    from napari_rosecdl.detection.result import Result


def _shape(dataset: Dataset) -> tuple[int, int] | None:
    """None for a signal."""
    sides = dict(zip(dataset.axes, dataset.data.shape, strict=True))
    return (int(sides["Y"]), int(sides["X"])) if "Y" in sides else None


def search_with(model: RoseCDL, dataset: Dataset, region: Any, progress: ProgressCallback) -> Result:
    """With a fitted model. The file says what its scene is, unless the model has the controls of a specimen."""
    if model._normal is None:
        model = copy(model).set_params(**with_scene(model.get_params(), dataset))
    return model.detect(dataset.data, dataset.axes, region=region, progress=progress)


class Population:
    """A few files from all over the list are compared, one at a time, so any run of one list finds the same."""

    def __init__(self, files: Sequence[Any], open_file: Callable[[Any], Dataset], settings: dict[str, Any]) -> None:
        self._files, self._open, self._settings = files, open_file, settings
        self._shapes: dict[Any, tuple[int, int] | None] | None = None
        self._fixtures: dict[tuple[int, int], Fixtures | None] = {}

    def search(self, dataset: Dataset, region: Any, progress: ProgressCallback) -> Result:
        """One of the files, with atoms of its own."""
        from napari_rosecdl.detection.data.planes import Planes  # brings numba

        shape = _shape(dataset)
        if shape is None or (fixtures := self._fixtures_of(shape, dataset, progress)) is None:
            return self._alone(dataset, region, progress)
        region, notes = fixtures.left_out_of(Planes.of(dataset.data, dataset.axes, region))
        result = self._alone(dataset, region, progress)
        search = replace(result._search, notes=(*result._search.notes, *notes))
        return result._of(result.model, result._origin, search)

    def _alone(self, dataset: Dataset, region: Any, progress: ProgressCallback) -> Result:
        from napari_rosecdl.detection.model import detect  # brings the solver

        settings = with_scene(self._settings, dataset)
        return detect(dataset.data, dataset.axes, region=region, progress=progress, **settings)

    def _fixtures_of(self, shape: tuple[int, int], dataset: Dataset, progress: ProgressCallback) -> Fixtures | None:
        from napari_rosecdl.detection.normal.fixtures import LEAST_IMAGES, find_fixtures

        if len(self._files) < LEAST_IMAGES or with_scene(self._settings, dataset).get("scene") == "sky":
            return None
        if shape not in self._fixtures:
            # What there is to say of a file is said when its own turn comes.
            with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
                alike = [file for file, own in self._sampled_shapes().items() if own == shape]
                sightings = self._sightings(alike if len(alike) >= LEAST_IMAGES else [], progress)
                self._fixtures[shape] = find_fixtures(sightings)
        return self._fixtures[shape]

    def _sampled_shapes(self) -> dict[Any, tuple[int, int] | None]:
        from napari_rosecdl.detection.arrays.scatter import spread_choice
        from napari_rosecdl.detection.normal.fixtures import MOST_COMPARED, MOST_PIXELS

        if self._shapes is None:
            self._shapes = {}
            for file in spread_choice(self._files, MOST_COMPARED):
                with suppress(RoseCDLError):
                    if math.prod((dataset := self._open(file)).data.shape) <= MOST_PIXELS:
                        self._shapes[file] = _shape(dataset)
        return self._shapes

    def _sightings(self, files: Sequence[Any], progress: ProgressCallback) -> Iterator[Sighting]:
        def idle(step: Progress) -> None:
            progress(step if step.stage == "downloading" else Progress("preparing", 0.0))

        for file in files:
            try:
                dataset = self._open(file)
                yield self._alone(dataset, dataset.region, idle)._sighting()
            except Exception as error:
                # A bad file fails again at its own turn, and is named then.
                if not isinstance(error, RoseCDLError) and UNREADABLE not in getattr(error, "__notes__", ()):
                    raise
