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
    patches = np.zeros((len(places), len(images[0]), *size), np.float32)
    span = (np.array(size) - 1) * stride + 1
    for which in np.unique(places[:, 0]).tolist():
        image, is_own = images[which], places[:, 0] == which
        corners = places[is_own, 1:] - np.floor_divide(size, 2) * stride
        before = np.maximum(-corners.min(axis=0), 0)
        after = np.maximum(corners.max(axis=0) + span - image.shape[1:], 0)
        if before.any() or after.any():
            image = np.pad(image, [(0, 0), *zip(before, after, strict=True)])
        windows = sliding_window_view(image, (len(image), *span))[0, ..., ::stride, ::stride]
        patches[is_own] = windows[*(corners + before).T]
    return patches


def middle_patches(images: Sequence[Floats], size: Sequence[int]) -> Floats:
    """Each `(C, H, W)` image cropped or padded to `size`, about its middle pixel."""
    places = np.array([(i, image.shape[1] // 2, image.shape[2] // 2) for i, image in enumerate(images)])
    return cut_patches(images, places, size)


def fullest_patch(canvas: Floats, size: Sequence[int]) -> Floats:
    """The patch that holds the most of the canvas's energy; of several that hold it all, the middle one."""
    energy = correlate(np.square(canvas), np.ones((1, len(canvas), *size), np.float32))[0]
    y, x = np.rint(np.argwhere(energy >= 0.995 * energy.max()).mean(axis=0)).astype(int)
    return canvas[:, y : y + size[0], x : x + size[1]]
