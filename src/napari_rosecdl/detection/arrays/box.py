"""Rectangles in one plane of the data."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Ints

Edges = tuple[bool, bool, bool, bool]
"""Top, bottom, left, right: whether the codes matter right up to that edge. Beside a tile's halo they do not."""
ALL_EDGES = (True, True, True, True)
NO_EDGES = (False, False, False, False)
Size = tuple[int, int]
"""Rows and columns. A signal has one row."""


class Box(NamedTuple):
    plane: int
    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> Size:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, rows: int, columns: int) -> Box:
        return Box(self.plane, self.top - rows, self.bottom + rows, self.left - columns, self.right + columns)

    def clipped(self, to: Box) -> Box:
        top, left = max(self.top, to.top), max(self.left, to.left)
        return Box(self.plane, top, max(top, min(self.bottom, to.bottom)), left, max(left, min(self.right, to.right)))

    def holds(self, pixels: Ints) -> Bools:
        """Which of `(n, 2)` pixels lie inside."""
        return np.all((pixels >= (self.top, self.left)) & (pixels < (self.bottom, self.right)), axis=1)

    def within(self, outer: Box) -> tuple[slice, slice]:
        """Where this box lies in an array that holds `outer`."""
        top, left = outer.top, outer.left
        return slice(self.top - top, self.bottom - top), slice(self.left - left, self.right - left)


class Tile(NamedTuple):
    """A part of the data with a halo around it."""

    core: Box
    box: Box
    """The core and its halo. Both start on the score's grid."""

    @property
    def edges(self) -> Edges:
        """Where the halo is missing or thin, because the data ends."""
        core, box = self
        margins = (core.top - box.top, box.bottom - core.bottom, core.left - box.left, box.right - core.right)
        top, bottom, left, right = (margin < max(margins) or not margin for margin in margins)
        return top, bottom, left, right


def as_size(sides: Sequence[int]) -> Size:
    """From one side for each convolved axis."""
    *_, rows, columns = 1, *sides
    return rows, columns


def offsets_within(reach: int, ndim: int) -> Ints:
    """`(n, 2)`, row by row: all steps of up to `reach` along each convolved axis."""
    size = as_size([2 * reach + 1] * ndim)
    return np.argwhere(np.ones(size)) - np.array(size) // 2


def centred(plane: int, y: int, x: int, size: Size) -> Box:
    top, left = y - size[0] // 2, x - size[1] // 2
    return Box(plane, top, top + size[0], left, left + size[1])


def cuts(length: int, step: int) -> list[int]:
    """The edges of equal pieces of about `step`."""
    count = max(1, round(length / step))
    return np.rint(np.arange(count + 1) * length / count).astype(int).tolist()


def pieces(box: Box, step: Size) -> list[Box]:
    rows = [box.top + y for y in cuts(box.shape[0], step[0])]
    columns = [box.left + x for x in cuts(box.shape[1], step[1])]
    return [Box(box.plane, *down, *across) for down, across in product(pairwise(rows), pairwise(columns))]
