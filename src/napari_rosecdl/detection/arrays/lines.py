"""Pooling along straight lines, for trails and scratches too faint to stand out at any one place."""

from __future__ import annotations

from functools import cache

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, larger, load, smaller, store

WIDTH = 1.5
"""In pixels, as a blur: the thinnest lines are as wide as a star."""
DIRECTIONS = (4, 8, 8, 16, 32)
"""At each doubling of the length: enough that a line strays less than a pixel from the nearest one."""


@cache
def _doublings() -> Ints:
    """For each doubling and direction: the shorter direction that it joins two of, and where those lie."""
    plan = np.zeros((len(DIRECTIONS), max(DIRECTIONS), 5), np.int64)
    off_centre = np.zeros((1, 2))
    for level, count in enumerate(DIRECTIONS):
        angles = np.pi * np.arange(count) / count
        shorter = np.rint(np.arange(count) * len(off_centre) / count).astype(int) % len(off_centre)
        apart = np.rint(2**level * np.stack([np.sin(angles), np.cos(angles)], axis=1))
        # An odd step has no middle. Rounded always one way, the line would lie beside its place.
        first = np.where(off_centre[shorter] > 0, np.floor(-apart / 2), np.ceil(-apart / 2))
        plan[level, :count] = np.c_[shorter, first, first + apart]
        off_centre = off_centre[shorter] + first + apart / 2
    return plan


@kernel
def _best_line(width: int, size: int, plan: Ints, counts: Ints, sums: Floats, best: Floats) -> None:
    """On flattened rows, in `sums[1, 0]`, so that each join is one loop. What wraps around stays in the margin."""
    margin = 0
    for level in range(len(counts)):
        margin += ((1 << level) + 1) // 2 * (width + 1)
        for i in range(counts[level]):
            old, shorter = 1 - level % 2, plan[level, i, 0]
            first, second = plan[level, i, 1] * width + plan[level, i, 2], plan[level, i, 3] * width + plan[level, i, 4]
            for n in range(margin, size - margin, LANES):
                one, other = load(sums, (old, shorter, n + first), LANES), load(sums, (old, shorter, n + second), LANES)
                if level < len(counts) - 1:
                    store(sums, (1 - old, i, n), LANES, one + other)
                else:
                    weaker = smaller(one, other)
                    store(best, n, LANES, larger(weaker, load(best, n, LANES)) if i else weaker)


def along_lines(image: Floats, outside: float) -> Floats:
    """At each pixel, the mean along the weaker half of the best line through it, so that one bright spot makes none.

    Each length is two of the length before, so a direction costs one operation, whatever its length.
    """
    rows, columns = 96, 128  # the sums of such a block stay in the cache
    pad = 20  # half a line, and what its steps round up to
    padded, out = np.pad(image, pad, constant_values=outside), np.empty_like(image)
    room = (rows + 2 * pad) * (columns + 2 * pad) + LANES
    sums, best = np.zeros((2, DIRECTIONS[-2], room), np.float32), np.zeros(room, np.float32)
    for y in range(0, image.shape[0], rows):
        for x in range(0, image.shape[1], columns):
            block = padded[y : y + rows + 2 * pad, x : x + columns + 2 * pad]
            sums[1, 0, : block.size].reshape(block.shape)[:] = block
            _best_line(block.shape[1], block.size, _doublings(), np.array(DIRECTIONS, np.int64), sums, best)
            out[y : y + rows, x : x + columns] = best[: block.size].reshape(block.shape)[pad:-pad, pad:-pad]
    return out / 2 ** (len(DIRECTIONS) - 1)
