"""Lone pixels far beyond the rest of an image. They are cut down to where they are still events, and drown no other."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints


def spikes(image: Floats, limit: float = 30) -> tuple[Ints, Floats]:
    """Of `(C, H, W)`, in units of its spread about zero: the `(n, 2)` pixels that rise more than `limit` above twice
    their highest neighbour, and each channel's `(C, n)` excess."""
    if len(image[0]) == 1 or max(image.max(), -image.min()) <= limit:
        return np.empty((0, 2), np.int64), np.empty((len(image), 0), np.float32)
    height = np.pad(np.abs(image).max(axis=0), 1)
    y, x = np.divmod(np.flatnonzero(height > limit), height.shape[1])
    beside = np.max([height[y + i, x + j] for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)
    excess = 1 - (limit + 2 * beside) / height[y, x]
    pixels = np.c_[y - 1, x - 1][excess > 0]
    return pixels, image[:, *pixels.T] * excess[excess > 0]
