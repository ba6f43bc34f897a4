"""What an event looks like as a whole, by which a lesson tells the kinds that a person named."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.box import offsets_within
from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.lessons.description import Description
from napari_rosecdl.detection.lessons.lesson import Namer
from napari_rosecdl.detection.lessons.taught_score import FEATURE_MISMATCH
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.errors import RoseCDLError

NO_NAME = -1


def event_features(tile: Description, features: Floats, places: Ints, size: int) -> Floats:
    """For `(n, 2)` pixels: the features around each, which ignore rotation, and a coarse picture, for the shapes
    that they cannot tell apart."""
    count = round(49 ** (1 / tile.ndim))  # points across the picture
    offsets = np.rint(np.linspace(-0.5, 0.5, count) * size).astype(np.int64)[
        count // 2 + offsets_within(count // 2, tile.ndim)
    ]
    y, x = np.clip(places[:, None] + offsets, 0, np.subtract(tile.view.valid.shape, 1)).T
    picture = blur(tile.view.image.mean(axis=0), 0.6 * size / count)[y, x].T
    picture /= np.linalg.norm(picture, axis=1, keepdims=True) + 1e-9
    around = np.zeros((len(places), features.shape[2]), np.float32)
    inner = np.flatnonzero(np.hypot(*offsets.T) <= size / 3)
    for point in inner:
        around += features[y[point] // tile.step, x[point] // tile.step] / len(inner)
    return np.c_[around, picture]


def name_places(namer: Namer, tile: Description, features: Floats, places: Ints) -> Ints:
    """Indices into the names. An event gets one only if most trees give it."""
    try:
        votes = namer.forest(event_features(tile, features, places, namer.size))
    except IndexError as error:
        raise RoseCDLError(FEATURE_MISMATCH) from error
    return np.where(votes.max(axis=1) > 0.5, votes.argmax(axis=1), NO_NAME)
