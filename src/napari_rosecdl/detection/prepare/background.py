"""The slowly changing level under the patterns."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size, cuts
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel

QUANTILE_SAMPLES = 127
"""Enough to place a block's quantiles; its level then uses every pixel."""
CLIP = 0.38
"""Patterns may cover this share of a block without moving its level."""
LEAST_VALID = 0.25
"""A block with a smaller share of valid pixels takes its level from its neighbours."""
# A golden-ratio lattice covers a block evenly and falls in step with no texture.
_DOWN = np.arange(QUANTILE_SAMPLES) * 0.6180339887 % 1
_HUGE = np.finfo(np.float32).max


@kernel
def _ranked(values: Floats, count: int, first: int, second: int) -> tuple[np.float32, np.float32]:
    """Two ranks of the first `count` values. Counting has no branch to mispredict, and beats sorting so few."""
    low = high = -_HUGE
    values[count:] = _HUGE
    for value in values[:count]:
        below = np.int32(0)
        for i in range(len(values)):
            below = np.int32(below + np.int32(values[i] < value))
        low, high = max(low, value if below <= first else low), max(high, value if below <= second else high)
    return low, high


@kernel
def _huber_levels(image: Floats, valid: Bools, rows: Ints, columns: Ints) -> tuple[Floats, Bools]:
    levels = np.zeros((len(rows) - 1, len(columns) - 1), np.float32)
    # With one more, `drawn` is a whole number of the processor's vectors.
    known, drawn = np.zeros(levels.shape, np.bool_), np.empty(QUANTILE_SAMPLES + 1, np.float32)
    for i in range(len(rows) - 1):
        for j in range(len(columns) - 1):
            height, width, count = rows[i + 1] - rows[i], columns[j + 1] - columns[j], 0
            for n in range(QUANTILE_SAMPLES):
                y = rows[i] + int(_DOWN[n] * height)
                x = columns[j] + int((n + 0.5) / QUANTILE_SAMPLES * width)
                drawn[count] = image[y, x]
                count += valid[y, x]
            if count < LEAST_VALID * QUANTILE_SAMPLES:
                continue
            low, high = _ranked(drawn, count, int(CLIP * count), count - 1 - int(CLIP * count))
            middle, half = (low + high) / np.float32(2), (high - low) / np.float32(2)
            pull, inside = np.float32(0), np.float32(0)
            for row in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
                for column in range(np.uint64(columns[j]), np.uint64(columns[j + 1])):
                    share, offset = np.float32(valid[row, column]), image[row, column] - middle
                    pull += share * min(max(offset, -half), half)
                    inside += share * np.float32(abs(offset) <= half)
            # One Newton step of Huber's estimate over every pixel removes the error of the draw.
            levels[i, j], known[i, j] = middle + min(max(pull / np.maximum(inside, 1), -2 * half), 2 * half), True
    return levels, known


def block_levels(image: Floats, valid: Bools, block: Size) -> Floats:
    """For each channel and block, Huber's estimate of the level, clipped at the middle quantiles.

    Like a median it ignores sparse patterns. Unlike one it does not jump where they cover half the block.
    """
    rows, columns = (np.array(cuts(side, step)) for side, step in zip(valid.shape, block, strict=True))
    found = [_huber_levels(channel, valid, rows, columns) for channel in image]
    levels, known = np.stack([level for level, _ in found]), found[0][1]
    if known.all() or not valid.any():
        return levels
    if not known.any():
        return levels + np.median(image[:, valid], axis=1)[:, None, None]
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return np.ascontiguousarray(levels[:, nearest[0], nearest[1]])


@kernel
def _between(position: int, length: int, count: int) -> tuple[int, int, np.float32]:
    at = (position + 0.5) * count / length - 0.5
    first = min(max(int(at), 0), max(count - 2, 0))
    return first, min(first + 1, count - 1), np.float32(at - first)


@kernel
def _add_levels(image: Floats, levels: Floats, factor: float, top: int, left: int, rows: int, columns: int) -> None:
    _, height, width = image.shape
    wide = np.empty((levels.shape[1], width), np.float32)
    for c in range(len(image)):
        for x in range(width):
            first, second, share = _between(left + x, columns, levels.shape[2])
            for i in range(levels.shape[1]):
                wide[i, x] = factor * (levels[c, i, first] + share * (levels[c, i, second] - levels[c, i, first]))
        for y in range(height):
            first, second, share = _between(top + y, rows, levels.shape[1])
            for x in range(width):
                image[c, y, x] += wide[first, x] + share * (wide[second, x] - wide[first, x])


def add_levels(image: Floats, levels: Floats, factor: float, corner: Size = (0, 0), of: Size | None = None) -> None:
    """image += factor × the levels, interpolated linearly between the blocks' centres and beyond the outer ones.

    `image` may be a part, starting at `corner`, of the larger shape that the levels were measured on.
    """
    _add_levels(image, levels, factor, *corner, *(of or image.shape[1:]))


def without_background(image: Floats, valid: Bools, levels: Floats) -> Floats:
    """A copy with the levels taken off and missing pixels at zero."""
    flat = image.copy()
    add_levels(flat, levels, -1.0)
    if not valid.all():
        flat *= valid
    return flat
