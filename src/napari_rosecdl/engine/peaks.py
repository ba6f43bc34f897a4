"""The best match around each place."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints, kernel


@kernel
def peaks(correlation: Floats, floor: float, reach_y: int, reach_x: int) -> Ints:
    """`(n, 3)`: atom, row and column of each value above `floor` that nothing within reach exceeds."""
    count, height, width = correlation.shape
    best = correlation[0].copy()
    for k in range(1, count):
        for y in range(height):
            for x in range(width):
                best[y, x] = max(best[y, x], correlation[k, y, x])
    found, used = np.empty(((height // (reach_y + 1) + 1) * (width // (reach_x + 1) + 1), 3), np.int64), 0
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
                found[used, 1], found[used, 2], found[used, 0] = row, column, 0
                while correlation[found[used, 0], row, column] < value:
                    found[used, 0] += 1
                used += 1
    return found[:used]
