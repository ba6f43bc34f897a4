"""Patches cut around chosen places."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints


def cut_patches(images: Sequence[Floats], places: Ints, size: Sequence[int]) -> Floats:
    """`(n, C, *size)`, centred on each (image, row, column), and zero beyond an image's edge."""
    patches = np.zeros((len(places), len(images[0]), *size), np.float32)
    for patch, (which, y, x) in zip(patches, places.tolist(), strict=True):
        top, left = y - size[0] // 2, x - size[1] // 2
        piece = images[which][:, max(top, 0) : max(top + size[0], 0), max(left, 0) : max(left + size[1], 0)]
        patch[:, max(-top, 0) :, max(-left, 0) :][:, : piece.shape[1], : piece.shape[2]] = piece
    return patches


def fullest_patch(canvas: Floats, size: Sequence[int]) -> Floats:
    """The patch that holds the most of the canvas's energy; of several that hold it all, the middle one."""
    energy = correlate(np.square(canvas), np.ones((1, len(canvas), *size), np.float32))[0]
    y, x = np.rint(np.argwhere(energy >= 0.995 * energy.max()).mean(axis=0)).astype(int)
    return canvas[:, y : y + size[0], x : x + size[1]]
