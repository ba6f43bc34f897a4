"""A large thing that the images have in about the same place or in its mirror image, such as an optic disc."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.engine.kernel import Floats, Ints

HALF = 5
"""In steps, from the centre of a landmark's picture to its edge. The event itself reaches 4. With more of its
surroundings, any edge nearby would match."""
SIDE = 2 * HALF + 1


def _coarse(grey: Floats, step: int) -> Floats:
    return np.pad(smooth(grey, step / 2, step), HALF, "edge")


class Landmark(NamedTuple):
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
