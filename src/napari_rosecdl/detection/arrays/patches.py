"""Patches cut around chosen places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints


def cut_patches(images: Sequence[NDArray[Any]], places: Ints, size: Sequence[int], stride: int = 1) -> Floats:
    """`(n, C, *size)`, centred on each (image, row, column), and zero beyond an image's edge."""
    patches, span = np.zeros((len(places), len(images[0]), *size), np.float32), (np.array(size) - 1) * stride + 1
    corners, is_left = places[:, 1:] - np.floor_divide(size, 2) * stride, np.ones(len(places), bool)
    # Where an image has many patches, it is quicker to cut them all at once.
    for which in np.flatnonzero(np.bincount(places[:, 0]) > 20).tolist():
        fits = (corners >= 0) & (corners + span <= images[which].shape[1:])
        if (is_inside := (places[:, 0] == which) & fits.all(axis=1)).any():
            windows = sliding_window_view(images[which], (len(images[0]), *span))[0, ..., ::stride, ::stride]
            patches[is_inside], is_left[is_inside] = windows[*corners[is_inside].T], False
    for n, which, top, left in np.c_[np.arange(len(places)), places[:, 0], corners][is_left].tolist():
        y, x = max(-(top // stride), 0), max(-(left // stride), 0)
        target = patches[n, :, y:, x:]
        piece = images[which][:, top + y * stride :: stride, left + x * stride :: stride]
        piece = piece[:, : target.shape[1], : target.shape[2]]
        target[:, : piece.shape[1], : piece.shape[2]] = piece
    return patches


def fullest_patch(canvas: Floats, size: Sequence[int]) -> Floats:
    """The patch that holds the most of the canvas's energy; of several that hold it all, the middle one."""
    energy = correlate(np.square(canvas), np.ones((1, len(canvas), *size), np.float32))[0]
    y, x = np.rint(np.argwhere(energy >= 0.995 * energy.max()).mean(axis=0)).astype(int)
    return canvas[:, y : y + size[0], x : x + size[1]]
