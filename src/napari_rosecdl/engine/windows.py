"""Batches of random, overlapping windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import Tensor, library_of


@dataclass(frozen=True)
class WindowSampler:
    """Draws uniformly from images `(C, H, W)` that may differ in size but all hold a window."""

    images: Sequence[Tensor]
    valid: Sequence[Tensor]
    """For each image, `(H, W)`: False where the data is missing."""
    size: tuple[int, int]
    count: int
    rng: np.random.Generator

    def draw(self) -> tuple[Tensor, Tensor]:
        """Windows `(B, C, *size)` and their valid pixels `(B, *size)`."""
        positions = np.array([mask.shape for mask in self.valid]) - self.size + 1
        weights = positions.prod(axis=1)
        windows, masks = [], []
        for which in self.rng.choice(len(weights), self.count, p=weights / weights.sum()):
            y, x = self.rng.integers(positions[which])
            rows, columns = slice(y, y + self.size[0]), slice(x, x + self.size[1])
            windows.append(self.images[which][:, rows, columns])
            masks.append(self.valid[which][rows, columns])
        library = library_of(masks[0])
        return library.stack(windows), library.stack(masks)


def stacked(windows: Floats) -> Floats:
    """`(B, C, H, W)` as one image `(C, B × H, W)`, since on the CPU a small window costs less than the calls on it."""
    return np.ascontiguousarray(windows.swapaxes(0, 1)).reshape(windows.shape[1], -1, windows.shape[3])
