"""The slowly changing level under the patterns."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size, cuts
from napari_rosecdl.detection.arrays.filters import interpolated
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, at_most, larger, load, repeated, smaller, total

QUANTILE_SAMPLES = 127
"""Enough to place a block's quantiles; its level then uses every pixel."""
CLIP = 0.38
"""Patterns may cover this share of a block without moving its level."""
MIN_VALID = 0.25
"""The share of a block that must be valid for it to have a level of its own."""
# A golden-ratio lattice covers a block evenly and falls in step with no texture.
DOWN = np.arange(QUANTILE_SAMPLES) * 0.6180339887 % 1
ACROSS = (np.arange(QUANTILE_SAMPLES) + 0.5) / QUANTILE_SAMPLES
HUGE = np.finfo(np.float32).max


@kernel
def _draw(image: Floats, weight: Floats, rows: Ints, columns: Ints, drawn: Floats, counts: Ints) -> None:
    """Some valid values of each block, and `HUGE` in the place of the others."""
    for i in range(len(rows) - 1):
        for j in range(len(columns) - 1):
            height, width, count = rows[i + 1] - rows[i], columns[j + 1] - columns[j], 0
            for n in range(QUANTILE_SAMPLES):
                y, x = np.uint64(rows[i] + int(DOWN[n] * height)), np.uint64(columns[j] + int(ACROSS[n] * width))
                is_valid = weight[y * (len(weight) > 1), x] > 0
                drawn[i, j, n], count = image[y, x] if is_valid else HUGE, count + is_valid
            counts[i, j] = count


@kernel
def _huber_levels(
    image: Floats, weight: Floats, rows: Ints, columns: Ints, ordered: Floats, counts: Ints, levels: Floats
) -> None:
    for i in range(len(rows) - 1):
        for j in range(len(columns) - 1):
            if counts[i, j] < MIN_VALID * QUANTILE_SAMPLES:
                continue
            rank = int(CLIP * counts[i, j])
            low, high = ordered[i, j, rank], ordered[i, j, counts[i, j] - 1 - rank]
            middle, half = (low + high) / np.float32(2), (high - low) / np.float32(2)
            pull = inside = repeated(0)
            for y in range(rows[i], rows[i + 1]):
                for x in range(columns[j], columns[j + 1], LANES):
                    share = load(weight, (y * (len(weight) > 1), x), columns[j + 1] - x)
                    offset = load(image, (y, x), columns[j + 1] - x) - repeated(middle)
                    pull += share * smaller(larger(offset, repeated(-half)), repeated(half))
                    inside += share * at_most(larger(offset, repeated(0) - offset), repeated(half))
            # One Newton step of Huber's estimate over every pixel removes the error of the draw.
            step = total(pull) / (total(inside) or 1)
            levels[i, j] = middle + (2 * half if step > 2 * half else -2 * half if step < -2 * half else step)


def block_levels(image: Floats, valid: Bools, block: Size) -> Floats:
    """For each channel and block, Huber's estimate of the level, clipped at the middle quantiles.

    Like a median it ignores sparse patterns. Unlike one it does not jump where they cover half the block.
    """
    rows, columns = (np.array(cuts(side, step)) for side, step in zip(valid.shape, block, strict=True))
    # One row of weights stands for all, if none is missing.
    weight = np.ascontiguousarray(valid[:1] if valid.all() else valid, np.float32)
    levels = np.zeros((len(image), len(rows) - 1, len(columns) - 1), np.float32)
    drawn, counts = np.empty((*levels.shape[1:], QUANTILE_SAMPLES), np.float32), np.empty(levels.shape[1:], np.int64)
    for channel, own in zip(np.ascontiguousarray(image, np.float32), levels, strict=True):
        _draw(channel, weight, rows, columns, drawn, counts)
        drawn.sort()
        _huber_levels(channel, weight, rows, columns, drawn, counts, own)
    # A block with too few valid pixels takes the level of the nearest other.
    known = counts >= MIN_VALID * QUANTILE_SAMPLES
    if known.all() or not valid.any():
        return levels
    if not known.any():
        return levels + np.median(image[:, valid], axis=1)[:, None, None]
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return levels[:, nearest[0], nearest[1]].copy()


def spread_levels(
    levels: Floats, shape: tuple[int, ...], base: Floats | None = None, corner: Size = (0, 0), of: Size | None = None
) -> Floats:
    """The levels at each pixel, linearly between the blocks' centres and beyond the outer ones, plus any `base`.

    `shape` may be a part, starting at `corner`, of the larger shape that the levels were measured on.
    """
    dy, dx = (count / side for count, side in zip(levels.shape[1:], of or shape, strict=True))
    start = (corner[0] + 0.5) * dy - 0.5, (corner[1] + 0.5) * dx - 0.5
    return interpolated(levels, shape, start, (dy, dx), extrapolates=True, base=base)


def with_levels(image: Floats, valid: Bools, levels: Floats) -> Floats:
    """A copy with the levels added and missing pixels at zero."""
    lifted = spread_levels(levels, valid.shape, image)
    if not valid.all():
        lifted *= valid
    return lifted


def without_background(image: Floats, valid: Bools, levels: Floats) -> Floats:
    return with_levels(image, valid, -levels)
