"""A straight trail, and the places that it covers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.sky.trails.ridges import Points
from napari_rosecdl.engine.kernel import Ints


class Trail(NamedTuple):
    start: Points
    stop: Points
    strength: float = 0.0
    """In standard deviations."""
    width: float = 0.0
    """At half its height."""
    height: float = 0.0
    """In standard deviations of a pixel."""
    period: float = 0.0
    """From one glint to the next, if it is a row of them."""

    @property
    def length(self) -> float:
        return float(np.hypot(*(self.stop - self.start)))

    @property
    def axes(self) -> Points:
        """Unit vectors along it and across it."""
        y, x = (self.stop - self.start) / max(self.length, 1e-9)
        return np.array([[y, x], [-x, y]])

    @property
    def is_along_the_grid(self) -> bool:
        """To within a degree, or the error of its ends."""
        return bool(np.abs(self.stop - self.start).min() < 1.5 + self.length / 60)

    @property
    def grid_penalty(self) -> float:
        """How much more evidence it needs, as a detector draws faint lines of its own along its rows and columns."""
        return 1.5 if self.is_along_the_grid else 1

    @property
    def reach(self) -> float:
        """From its middle to where its light has fallen to the noise, or at least to half."""
        return max(self.width / 2 * float(np.log2(max(self.height, 2))) ** 0.5, 1.0)

    def places(self, along: Points, across: Points) -> Points:
        """`(len(along), len(across), 2)`, measured from its start."""
        pairs = zip(self.start, *self.axes, strict=True)
        # Stored as all y and then all x, since NumPy is slow along an axis of two.
        return np.moveaxis(np.array([np.add.outer(at + along * on, across * off) for at, on, off in pairs]), 0, -1)

    def distance(self, places: Points) -> Points:
        along, across = np.moveaxis((places - self.start) @ self.axes.T, -1, 0)
        return np.hypot(along - np.clip(along, 0, self.length), across)

    def pixels(self, box: Box) -> Ints:
        """`(n, 2)`: those of the box that it covers."""
        along, across = (np.arange(-self.reach - 1, end + self.reach + 1.5, 0.5) for end in (self.length, 0))
        low, high = np.array([(box.top, box.left), (box.bottom, box.right)])
        middle = self.places(along, np.zeros(1))[:, 0]
        along = along[((middle > low - self.reach - 2) & (middle < high + self.reach + 2)).all(axis=1)]
        near = np.rint(self.places(along, across)).astype(np.int64).reshape(-1, 2)
        near = near[box.holds(near)]
        near = np.stack(np.divmod(np.unique(near @ (box.right, 1)), box.right), axis=1)
        return near[self.distance(near.astype(float)) <= self.reach]

    def mapped(self, factor: float, offset: Points | float = 0.0) -> Trail:
        start, stop = (factor * end + offset for end in (self.start, self.stop))
        return self._replace(start=start, stop=stop, width=factor * self.width, period=factor * self.period)
