"""Lone pixels far beyond the rest of an image. They are cut down to where they are still events, and drown no other."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints

TALLEST = 30
"""In units of the data's spread: how far a pixel may rise above twice its highest neighbour."""


def spikes(image: Floats) -> tuple[Ints, Floats]:
    """Of `(C, H, W)` about zero: their `(n, 2)` places, and the `(C, n)` that each channel has too much."""
    if len(image[0]) == 1 or max(image.max(), -image.min()) <= TALLEST:
        return np.empty((0, 2), np.int64), np.empty((len(image), 0), np.float32)
    height = np.pad(np.abs(image).max(axis=0), 1)
    y, x = np.divmod(np.flatnonzero(height > TALLEST), height.shape[1])
    beside = np.max([height[y + i, x + j] for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)
    too_much = 1 - (TALLEST + 2 * beside) / height[y, x]
    pixels = np.c_[y - 1, x - 1][too_much > 0]
    return pixels, image[:, *pixels.T] * too_much[too_much > 0]
