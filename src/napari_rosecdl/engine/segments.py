"""The map of correlations cut into segments of about an atom, and the best coordinate of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Float, Floats, Ints, helper
from napari_rosecdl.engine.lanes import LANES, larger, largest, load, repeated

WIDTH_UNIT = 2 * LANES
"""A segment's rows are a multiple of this long."""
STALE = -1.0
"""Stands for the best value of a segment that must be searched again."""


class Segments(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int
    """The positions that they cover."""
    height: int
    width: int
    is_open: Bools
    """Whether each row of the map takes codes. Closed ones come at least an atom's reach at a time."""
    value: Floats
    """The largest correlation in each, or 0 if that is too small for a new coordinate."""
    best: Ints
    """Its atom, row and column."""

    @classmethod
    def of(cls, box: Ints, size: tuple[int, ...], is_open: Bools) -> Segments:
        (top, bottom, left, right), width = box.tolist(), -(-size[1] // WIDTH_UNIT) * WIDTH_UNIT
        value = np.full((-((top - bottom) // size[0]), -((left - right) // width)), STALE, np.float32)
        return cls(top, bottom, left, right, size[0], width, is_open, value, np.empty((*value.shape, 3), np.int64))

    def make_border_stale(self) -> None:
        """Those that an atom from outside can reach. The last may be cut short, so it takes two there."""
        if self.height > 1:
            self.value[0] = self.value[-2:] = STALE
        self.value[:, 0] = self.value[:, -2:] = STALE


@helper
def search(correlation: Floats, segments: Segments, least: Float, positive: bool) -> None:
    """Bring the stale segments up to date."""
    value, best, sign = segments.value, segments.best, np.float32(positive - 1)
    for row in range(value.shape[0]):
        for column in range(value.shape[1]):
            if value[row, column] != STALE:
                continue
            top, left = segments.top + row * segments.height, segments.left + column * segments.width
            bottom, right = min(top + segments.height, segments.bottom), min(left + segments.width, segments.right)
            while top < bottom and not segments.is_open[top]:
                top += 1
            while top < bottom and not segments.is_open[bottom - 1]:
                bottom -= 1
            highest, best_k, best_x = np.float32(0), 0, left
            for k in range(len(correlation)):
                for x in range(left, right, LANES):
                    peaks = repeated(0)
                    for y in range(top, bottom):
                        lanes = load(correlation, (k, y, x), right - x)
                        peaks = larger(peaks, larger(lanes, repeated(sign) * lanes))
                    if largest(peaks) > highest:
                        highest, best_k, best_x = largest(peaks), k, x
            value[row, column] = 0
            for y in range(top, bottom if highest > least else top):
                lanes = load(correlation, (best_k, y, best_x), right - best_x)
                if largest(larger(lanes, repeated(sign) * lanes)) == highest:
                    for x in range(min(best_x + LANES, right) - 1, best_x - 1, -1):
                        if correlation[best_k, y, x] == highest or sign * correlation[best_k, y, x] == highest:
                            best[row, column, 0], best[row, column, 1], best[row, column, 2] = best_k, y, x
                            value[row, column] = highest
                    break


@helper
def is_unrivalled(segments: Segments, row: int, column: int, reach_x: int) -> bool:
    """Whether the segment has a new coordinate that no better one lies near."""
    value, best = segments.value, segments.best
    for n in range(9 if value[row, column] > 0 else 0):
        i, j = row + n // 3 - 1, column + n % 3 - 1
        if 0 <= i < value.shape[0] and 0 <= j < value.shape[1] and value[i, j] > value[row, column]:
            apart_y, apart_x = abs(best[i, j, 1] - best[row, column, 1]), abs(best[i, j, 2] - best[row, column, 2])
            if 2 * apart_y < segments.height and 2 * apart_x <= reach_x:
                return False
    return value[row, column] > 0


@helper
def make_stale(segments: Segments, top: int, bottom: int, left: int, right: int) -> None:
    """Those that share a position with this box."""
    value, height, width = segments.value, segments.height, segments.width
    for row in range((top - segments.top) // height, (bottom - 1 - segments.top) // height + 1):
        for column in range((left - segments.left) // width, (right - 1 - segments.left) // width + 1):
            if 0 <= row < value.shape[0] and 0 <= column < value.shape[1]:
                value[row, column] = STALE
