"""A result as the search for fixtures sees it."""

from __future__ import annotations

import math

import numpy as np

from napari_rosecdl.detection.normal.fixtures import MOST_PIXELS, Sighting
from napari_rosecdl.detection.result import Result


def sighting(result: Result) -> Sighting:
    """Of its first plane. A sky has none: a hot pixel is in every frame, and must be taken out of each."""
    planes, events = result._search.planes, result._search.events
    if result.scene == "sky" or math.prod(planes.shape) > MOST_PIXELS:
        return Sighting(events.bounds[:0], np.zeros((1, 1), np.float32))
    values, valid = planes.read(planes.whole(0))
    grey = np.where(valid, values, 0).mean(axis=0, dtype=np.float32)
    return Sighting(events.bounds[(events.plane == 0) & (events.score >= result.threshold)], grey)
