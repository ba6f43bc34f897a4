"""Columns and rows of a detector that are warmer or colder than those beside them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, larger, load, smaller, store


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


def _odd_columns(grey: Floats, noise: Floats, block: int, min_offset: float = 1.2, max_beside: float = 0.2) -> Ints:
    """Those that are off by `min_offset` standard deviations of a pixel, which are four of a block's median.

    The next column has under `max_beside` of that offset, where beside a trail it would have more.
    """
    blocks, width = len(grey) // block, grey.shape[1]
    if blocks < 2:
        return np.empty(0, np.int64)
    levels = _medians(grey[: blocks * block : 3].reshape(blocks, -1, width))  # sample every third row
    shifted = sliding_window_view(np.pad(levels, ((0, 0), (4, 4)), mode="reflect"), width, axis=1)
    offset = levels - _medians(shifted)
    padded, sign, size = np.pad(offset, ((0, 0), (1, 1))), np.sign(offset), np.abs(offset)
    beside = np.stack([padded[:, :-2], padded[:, 2:]]) * sign
    least = min_offset * noise[block // 2 :: block][:blocks]
    is_odd = (size > least) & (size >= beside.max(axis=0)) & (beside.min(axis=0) < max_beside * size + least / 4)
    return np.flatnonzero((is_odd[1:] & is_odd[:-1] & (sign[1:] == sign[:-1])).any(axis=0))


def level_columns(image: Floats, valid: Bools, noise: Floats, block: int = 48, max_adjacent: int = 3) -> None:
    """In place: take their offsets off `image`, `(C, H, W)`, and raise their `noise` to what is left in them.

    A column must be off over two blocks of `block` rows, which no star and hardly any hit is.
    """
    for lines, known, spread in ((image, valid, noise), (image.swapaxes(1, 2), valid.T, noise.T)):
        for _ in range(max_adjacent):
            if not len(columns := _odd_columns(grey_of(lines), spread, block)):
                break
            for x in columns.tolist():
                excess = (lines[:, :, x] - np.median(lines[:, :, max(x - 3, 0) : x + 4], axis=2)) * known[:, x]
                offset = ndimage.median_filter(excess, (1, block + 1), mode="mirror") * known[:, x]
                lines[:, :, x] -= offset
                # Two thirds of a normal distribution lie within one deviation.
                left = ndimage.percentile_filter(np.abs(excess - offset).mean(axis=0), 68, block + 1)
                spread[:, x] = np.maximum(spread[:, x], left)
