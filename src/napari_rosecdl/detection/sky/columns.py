"""Columns and rows of a detector that are warmer or colder than those beside them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, larger, load, smaller, store

BLOCK, EVERY = 48, 3
"""In rows. A column is off over two blocks at least, which no star and hardly any hit is. Every third row tells."""
OFF = 1.2
"""In standard deviations of a pixel, which are four of a block's median."""
STEP = 0.2
"""The next column has less than this share of the offset. Beside a trail it has more."""
ADJACENT = 3


@kernel
def _exchange_rows(stacks: Floats) -> None:
    blocks, count, width = stacks.shape
    for n in range(blocks):
        for end in range(count - 1, count // 2 - 1, -1):
            for i in range(end):
                for x in range(0, width, LANES):
                    low, high = load(stacks, (n, i, x), width - x), load(stacks, (n, i + 1, x), width - x)
                    store(stacks, (n, i, x), width - x, smaller(low, high))
                    store(stacks, (n, i + 1, x), width - x, larger(low, high))


def _medians(stacks: Floats) -> Floats:
    """Over the short middle axis. Exchanges between whole rows are vectorised, and a sort is not."""
    _exchange_rows(stacks := np.array(stacks, np.float32, order="C"))
    return stacks[:, stacks.shape[1] // 2]


def _odd_columns(grey: Floats, noise: Floats) -> Ints:
    blocks, width = len(grey) // BLOCK, grey.shape[1]
    if blocks < 2:
        return np.empty(0, np.int64)
    levels = _medians(grey[: blocks * BLOCK : EVERY].reshape(blocks, -1, width))
    shifted = sliding_window_view(np.pad(levels, ((0, 0), (4, 4)), mode="reflect"), width, axis=1)
    offset = levels - _medians(shifted)
    padded, sign, size = np.pad(offset, ((0, 0), (1, 1))), np.sign(offset), np.abs(offset)
    beside = np.stack([padded[:, :-2], padded[:, 2:]]) * sign
    least = OFF * noise[BLOCK // 2 :: BLOCK][:blocks]
    is_odd = (size > least) & (size >= beside.max(axis=0)) & (beside.min(axis=0) < STEP * size + least / 4)
    return np.flatnonzero((is_odd[1:] & is_odd[:-1] & (sign[1:] == sign[:-1])).any(axis=0))


def level_columns(image: Floats, valid: Bools, noise: Floats) -> None:
    """In place: take their offsets off `image`, `(C, H, W)`, and raise their `noise` to what is left in them."""
    for lines, known, spread in ((image, valid, noise), (image.swapaxes(1, 2), valid.T, noise.T)):
        for _ in range(ADJACENT):
            if not len(columns := _odd_columns(grey_of(lines), spread)):
                break
            for x in columns.tolist():
                excess = (lines[:, :, x] - np.median(lines[:, :, max(x - 3, 0) : x + 4], axis=2)) * known[:, x]
                offset = ndimage.median_filter(excess, (1, BLOCK + 1), mode="mirror") * known[:, x]
                lines[:, :, x] -= offset
                # Two thirds of a normal distribution lie within one deviation.
                left = ndimage.percentile_filter(np.abs(excess - offset).mean(axis=0), 68, BLOCK + 1)
                spread[:, x] = np.maximum(spread[:, x], left)
