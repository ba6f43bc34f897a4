"""The best match around each place."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints, kernel


@kernel
def _summits(best: Floats, floor: float, reach_y: int, reach_x: int, found: Ints) -> int:
    (height, width), used = best.shape, 0
    for top in range(0, height, reach_y + 1):
        for left in range(0, width, reach_x + 1):
            value, row, column = np.float32(floor), -1, -1
            for y in range(top, min(top + reach_y + 1, height)):
                for x in range(left, min(left + reach_x + 1, width)):
                    if best[y, x] > value:
                        value, row, column = best[y, x], y, x
            is_peak = row >= 0
            for y in range(max(row - reach_y, 0), min(row + reach_y + 1, height)):
                if not is_peak:
                    break
                for x in range(max(column - reach_x, 0), min(column + reach_x + 1, width)):
                    if best[y, x] > value or (best[y, x] == value and y * width + x < row * width + column):
                        is_peak = False
            if is_peak:
                found[used, 1], found[used, 2], used = row, column, used + 1
    return used


def peaks(correlation: Floats, floor: float, reach_y: int, reach_x: int) -> Ints:
    """`(n, 3)`: atom, row and column of each value above `floor` that nothing within reach exceeds."""
    best = np.ascontiguousarray(correlation[0] if len(correlation) == 1 else correlation.max(axis=0), np.float32)
    found = np.empty(((len(best) // (reach_y + 1) + 1) * (best.shape[1] // (reach_x + 1) + 1), 3), np.int64)
    found = found[: _summits(best, float(floor), reach_y, reach_x, found)]
    found[:, 0] = correlation[:, found[:, 1], found[:, 2]].argmax(axis=0)
    return found
