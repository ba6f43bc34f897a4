"""Drawing values that belong to single places onto a grid."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Floats, kernel

REACH = 3
"""A bump is drawn out to this many of its standard deviations."""


@needed_after_solver("f4[:, ::1], f4[:, ::1]")
@kernel
def _draw(canvas: Floats, bumps: Floats) -> None:
    for n in range(len(bumps)):
        y, x, sigma_y, sigma_x, height = bumps[n]
        for i in range(max(0, int(y - REACH * sigma_y)), min(canvas.shape[0], int(y + REACH * sigma_y) + 1)):
            for j in range(max(0, int(x - REACH * sigma_x)), min(canvas.shape[1], int(x + REACH * sigma_x) + 1)):
                distance = ((i - y) / sigma_y) ** 2 + ((j - x) / sigma_x) ** 2
                canvas[i, j] = max(canvas[i, j], height * np.exp(-distance / 2))


def draw_bumps(shape: tuple[int, ...], step: int, centres: ArrayLike, sigmas: ArrayLike, heights: Floats) -> Floats:
    """The highest Gaussian at each cell of a grid of `step` over `shape`. Centres and sigmas are in pixels."""
    canvas, bumps = np.zeros([-(-side // step) for side in shape], np.float32), np.empty((len(heights), 5), np.float32)
    bumps[:, :2], bumps[:, 2:4], bumps[:, 4] = np.divide(centres, step), np.divide(sigmas, step), heights
    _draw(canvas, bumps)
    return canvas
