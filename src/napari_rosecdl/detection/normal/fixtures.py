"""What every image has, such as a scale bar or an optic disc. However it stands out, it is not rare."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

LEAST_IMAGES, MOST_COMPARED = 3, 8
MOST_PIXELS = 1 << 25
"""Of an image that is compared with others, since that takes a search of its own."""
HALF = 5
"""In steps, from the centre of a landmark's picture to its edge. The event itself reaches 4. With more of its
surroundings, any edge nearby would match."""
SIDE = 2 * HALF + 1


def _coarse(grey: Floats, step: int) -> Floats:
    return np.pad(smooth(grey, step / 2, step), HALF, "edge")


class Landmark(NamedTuple):
    """A large thing that the images have in about the same place or in its mirror image, such as an optic disc."""

    picture: Floats
    """Of it and its surroundings, on a grid of `step`."""
    step: int
    y: int
    x: int
    """Its centre in the first image."""

    @classmethod
    def among(cls, boxes: Ints, grey: Floats, *, least_side: float = 1 / 12, most: int = 3) -> list[Landmark]:
        """The strongest large events. A small thing that recurs is a rare pattern, however many images have it."""
        sides, found = (boxes[:, 1::2] - boxes[:, ::2]).max(axis=1), []
        for n in np.flatnonzero(sides >= max(least_side * min(grey.shape), 16))[:most]:
            step, centre = int(sides[n]) // 8, (boxes[n, ::2] + boxes[n, 1::2]) // 2
            top, left = centre // step
            found.append(cls(_coarse(grey, step)[top : top + SIDE, left : left + SIDE], step, *centre.tolist()))
        return found

    def box_in(self, grey: Floats, *, reach: float = 1 / 6, least_match: float = 0.8) -> Ints | None:
        """Where it lies in another image, within `reach` of the image's sides from its place."""
        from skimage.feature import match_template

        coarse = _coarse(grey, self.step)
        (height, width), best = grey.shape, []
        for picture, x in ((self.picture, self.x), (self.picture[:, ::-1], width - self.x)):
            match = match_template(coarse, picture)
            rows, columns = self.step * np.indices(match.shape)
            match *= (np.abs(rows - self.y) <= reach * height) & (np.abs(columns - x) <= reach * width)
            best.append((match.max(), rows.flat[match.argmax()], columns.flat[match.argmax()]))
        match, y, x = max(best)
        return (
            np.array([y, y, x, x]) + (HALF + 1) * self.step * np.array([-1, 1, -1, 1]) if match >= least_match else None
        )

    def is_event_in(self, boxes: Ints, grey: Floats) -> bool:
        if (box := self.box_in(grey)) is None:
            return False
        return bool(((boxes[:, ::2] < box[1::2]) & (boxes[:, 1::2] > box[::2])).all(axis=1).any())


class Fixtures(NamedTuple):
    shape: Size
    """Of the images that have them."""
    boxes: Ints
    """Top, bottom, left and right of each that has one place."""
    landmarks: list[Landmark]

    def to_state(self) -> list[Any]:
        return [self.shape, self.boxes.tolist(), [(x.picture.tolist(), *x[1:]) for x in self.landmarks]]

    @classmethod
    def from_state(cls, shape: Any, boxes: Any, landmarks: Any) -> Fixtures:
        rows, columns = map(int, shape)
        read = [Landmark(np.array(picture, "f").reshape(SIDE, SIDE), *map(int, rest)) for picture, *rest in landmarks]
        if not all(0 < x.step <= max(rows, columns) and np.isfinite(x.picture).all() for x in read):
            raise ValueError("a landmark is out of range")
        return cls((rows, columns), np.array(boxes, int).reshape(-1, 4), read)

    def left_out_of(self, planes: Planes) -> tuple[Any, tuple[str, ...]]:
        """The region of an image without them, and a note if it has any."""
        if planes.shape != self.shape:
            return planes.region, ()
        moved = [landmark.box_in(_grey(planes)) for landmark in self.landmarks if len(planes) == 1]
        rest = ~_covered(self.shape, [*self.boxes, *(box for box in moved if box is not None)])
        if rest.all():
            return planes.region, ()
        sides = ndimage.find_objects(ndimage.label(~rest)[0])
        places = "; ".join(f"y {y.start}–{y.stop}, x {x.start}–{x.stop}" for y, x in sides[:3])
        note = f"All the images that were compared have what lies at {places}. It is taken as ordinary, and left out."
        return rest if planes.region is None else (planes.region != 0) & rest, (note,)


class Sighting(NamedTuple):
    """The events of an image's first plane."""

    boxes: Ints
    """`(n, 4)`, strongest first."""
    grey: Floats

    @classmethod
    def of(cls, planes: Planes, boxes: Ints) -> Sighting:
        if not len(boxes) or math.prod(planes.shape) > MOST_PIXELS:
            return cls(boxes[:0], np.zeros((1, 1), np.float32))
        return cls(boxes, _grey(planes))


def _grey(planes: Planes) -> Floats:
    values, valid = planes.read(planes.whole(0))
    return np.asarray(np.where(valid, values, 0).mean(axis=0, dtype=np.float32))


def _covered(shape: tuple[int, ...], boxes: Iterable[Any]) -> Bools:
    covered = np.zeros(shape, bool)
    for top, bottom, left, right in boxes:
        covered[max(top, 0) : bottom, max(left, 0) : right] = True
    return covered


def _details(grey: Floats) -> Floats:
    small = ndimage.uniform_filter(np.nan_to_num(grey), 3)[::3, ::3]
    return np.asarray(small - ndimage.uniform_filter(small, 9))


def _show_other_fields(details: list[Floats], fixed: Bools) -> bool:
    """What stays in one field, from one frame to the next, is still rare."""
    elsewhere = np.array([values[~ndimage.maximum_filter(fixed[::3, ::3], 9)] for values in details], float)
    if elsewhere.size < fixed.size / 9 or not elsewhere.std(axis=1).all():
        return False
    return bool(np.median(np.corrcoef(elsewhere)[np.triu_indices(len(details), 1)]) <= 0.5)


def find_fixtures(
    sightings: Iterable[Sighting], *, by_chance: float = 0.01, rim: int = 10, least_for_landmarks: int = 5
) -> Fixtures | None:
    """Of images of one shape. It asks for no more of them once nothing is an event in all.

    Events may be expected to meet in one place by accident at most `by_chance` times. Their boxes reach only to half
    their peak, and get a `rim` of so many pixels. A landmark may fail to be an event in one image.
    """
    seen: list[Floats] = []
    for boxes, grey in sightings:
        if not len(boxes):
            return None
        centres = (boxes[:, ::2] + boxes[:, 1::2]) / 2
        if not seen:
            places, slack = centres, np.maximum((boxes[:, 1::2] - boxes[:, ::2]) / 2, rim)
            extents, chances = boxes[..., None], np.full(len(boxes), float(len(boxes)))
            misses = [(landmark, 0) for landmark in Landmark.among(boxes, grey)]
        else:
            nearest = KDTree(centres).query(places)[1]
            extents = np.dstack([extents, boxes[nearest]])
            chances = chances * np.minimum(len(boxes) * (2 * slack).prod(axis=1) / grey.size, 1)
            is_met = (np.abs(centres[nearest] - places) <= slack).all(axis=1)
            places, slack, extents, chances = (column[is_met] for column in (places, slack, extents, chances))
            misses = [(x, count + (not x.is_event_in(boxes, grey))) for x, count in misses if count <= 1]
        landmarks = [landmark for landmark, count in misses if count <= 1]
        if not len(places) and not landmarks:
            return None
        seen.append(_details(grey))
    if len(seen) < LEAST_IMAGES:
        return None
    # One image's event may have merged with a neighbour, so the widest extent on each side does not count.
    boxes = np.sort(extents[chances <= by_chance])[:, range(4), [1, -2, 1, -2]] + np.array([-rim, rim, -rim, rim])
    fixed = _covered(grey.shape, boxes)
    landmarks = [x for x in landmarks if len(seen) >= least_for_landmarks and not fixed[x.y, x.x]]
    if (len(boxes) or landmarks) and _show_other_fields(seen, fixed):
        return Fixtures((grey.shape[0], grey.shape[1]), boxes, landmarks)
    return None
