"""A large thing that every image has in about the same place or in its mirror image, such as an optic disc."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.engine.kernel import Floats, Ints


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
            coarse = np.pad(smooth(grey, step / 2, step), 8, "edge")
            found.append(cls(coarse[top : top + 17, left : left + 17], step, *centre.tolist()))
        return found

    def box_in(self, grey: Floats, *, reach: float = 1 / 6, least_match: float = 0.8) -> Ints | None:
        """Where it lies in another image, within `reach` of the image's sides from its place."""
        from skimage.feature import match_template

        coarse = np.pad(smooth(grey, self.step / 2, self.step), 8, "edge")
        (height, width), best = grey.shape, []
        for picture, x in ((self.picture, self.x), (self.picture[:, ::-1], width - self.x)):
            match = match_template(coarse, picture)
            rows, columns = self.step * np.indices(match.shape)
            match *= (np.abs(rows - self.y) <= reach * height) & (np.abs(columns - x) <= reach * width)
            best.append((match.max(), rows.flat[match.argmax()], columns.flat[match.argmax()]))
        match, y, x = max(best)
        return np.array([y, y, x, x]) + 6 * self.step * np.array([-1, 1, -1, 1]) if match >= least_match else None

    def is_event_in(self, boxes: Ints, grey: Floats) -> bool:
        if (box := self.box_in(grey)) is None:
            return False
        return bool(((boxes[:, ::2] < box[1::2]) & (boxes[:, 1::2] > box[::2])).all(axis=1).any())
