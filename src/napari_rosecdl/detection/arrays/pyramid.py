"""One image at a ladder of scales, each on a grid that just resolves it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import CELLS_PER_SIGMA, smooth
from napari_rosecdl.engine.kernel import Floats


class Level(NamedTuple):
    values: Floats
    """The local mean of the valid pixels."""
    coverage: Floats
    """The share of valid pixels in that mean: a half at an edge."""
    step: int


def pyramid(image: Floats, weight: Floats, step: int, first_step: int, count: int) -> list[Level]:
    """`count` levels an octave apart. `image` lies on a grid of `step`, and is zero wherever its `weight` is."""
    levels, factor = [], first_step // step
    sigma = CELLS_PER_SIGMA * factor
    for octave in range(count):
        image, weight = smooth(image, sigma, factor), smooth(weight, sigma, factor)
        levels.append(Level(image / np.maximum(weight, 1e-6), weight, first_step << octave))
        sigma, factor = 3**0.5 * CELLS_PER_SIGMA, 2
    return levels
