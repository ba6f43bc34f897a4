"""What every image has in the same place, such as a scale bar. However it stands out, it is not rare."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

LEAST_IMAGES, MOST_COMPARED = 3, 8
MOST_PIXELS = 1 << 25
"""Of an image that is compared with others, since that takes a search of its own."""
BY_CHANCE = 0.01
"""The most that the images' events may be expected to meet in one place by accident."""
SAME_FIELD = 0.5
"""Images whose details correlate so well show one field again and again. What stays in it is still rare."""
RIM = 10
"""In pixels. An event's box reaches only to half its peak."""


class Fixtures(NamedTuple):
    shape: Size
    """Of the images that have them."""
    boxes: tuple[tuple[int, ...], ...]
    """Top, bottom, left and right of each."""

    @classmethod
    def from_state(cls, shape: Any, boxes: Any) -> Fixtures:
        rows, columns = map(int, shape)
        return cls((rows, columns), tuple(map(tuple, np.array(boxes, int).reshape(-1, 4).tolist())))

    def left_out_of(self, region: Any, shape: Size) -> Any:
        """The region of an image without them. None stands for all of it."""
        if shape != self.shape:
            return region
        rest = ~_covered(shape, self.boxes)
        return rest if region is None else (region != 0) & rest

    @property
    def note(self) -> str:
        places = "; ".join(f"y {top}–{bottom}, x {left}–{right}" for top, bottom, left, right in self.boxes[:3])
        return f"All the images that were compared have something at {places}. It is taken as ordinary, and left out."


class Sighting(NamedTuple):
    """One image's events."""

    boxes: Ints
    """`(n, 4)`."""
    grey: Floats


def _covered(shape: tuple[int, ...], boxes: Iterable[Any]) -> Bools:
    covered = np.zeros(shape, bool)
    for top, bottom, left, right in boxes:
        covered[max(top, 0) : bottom, max(left, 0) : right] = True
    return covered


def _details(grey: Floats) -> Floats:
    small = ndimage.uniform_filter(np.nan_to_num(grey), 3)[::3, ::3]
    return np.asarray(small - ndimage.uniform_filter(small, 9))


def find_fixtures(sightings: Iterable[Sighting]) -> Fixtures | None:
    """Of images of one shape. It asks for no more of them once no place has an event in all."""
    seen: list[Floats] = []
    for boxes, grey in sightings:
        if not len(boxes):
            return None
        centres = (boxes[:, ::2] + boxes[:, 1::2]) / 2
        if not seen:
            places, slack = centres, np.maximum((boxes[:, 1::2] - boxes[:, ::2]) / 2, RIM)
            extents, chances = boxes.copy(), np.full(len(boxes), float(len(boxes)))
        else:
            nearest = KDTree(centres).query(places)[1]
            extents[:, ::2] = np.minimum(extents[:, ::2], boxes[nearest, ::2])
            extents[:, 1::2] = np.maximum(extents[:, 1::2], boxes[nearest, 1::2])
            chances = chances * np.minimum(len(boxes) * (2 * slack).prod(axis=1) / grey.size, 1)
            is_met = (np.abs(centres[nearest] - places) <= slack).all(axis=1)
            places, slack, extents, chances = (column[is_met] for column in (places, slack, extents, chances))
        if not len(places):
            return None
        seen.append(_details(grey))
    if len(seen) < LEAST_IMAGES or not (chances <= BY_CHANCE).any():
        return None
    fixed = _covered(grey.shape, extents[chances <= BY_CHANCE] + np.array([-RIM, RIM, -RIM, RIM]))
    elsewhere = np.array([details[~ndimage.maximum_filter(fixed[::3, ::3], 9)] for details in seen], float)
    if elsewhere.size < fixed.size / 9 or not elsewhere.std(axis=1).all():
        return None
    if np.median(np.corrcoef(elsewhere)[np.triu_indices(len(seen), 1)]) > SAME_FIELD:
        return None
    sides = ndimage.find_objects(ndimage.label(fixed)[0])
    return Fixtures.from_state(fixed.shape, [(y.start, y.stop, x.start, x.stop) for y, x in sides])
