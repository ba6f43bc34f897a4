"""Saturated stars, and the columns into which they bleed."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.components import pixels_of, touching
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, at_most, larger, largest, load, repeated, smaller

MIN_FLANK = 0.3
"""Somewhere along a saturated stretch, the star has this share of its light on both sides, unlike a hit."""


@kernel
def _highest_stretch(grey: Floats) -> float:
    top = repeated(0)
    for y in range(1, len(grey) - 1):
        for x in range(1, grey.shape[1] - 1, LANES):
            n = grey.shape[1] - 1 - x
            here, down = load(grey, (y, x), n), smaller(load(grey, (y - 1, x), n), load(grey, (y + 1, x), n))
            across = smaller(load(grey, (y, x - 1), n), load(grey, (y, x + 1), n))
            has_flanks = repeated(1) - at_most(smaller(down, across), repeated(MIN_FLANK) * here)
            top = larger(top, has_flanks * smaller(here, larger(down, across)))
    return largest(top)


def _starts_flat_stretch(grey: Floats, y: Ints, x: Ints, min_length: int = 6, ratio: float = 0.94) -> Bools:
    """Whether `min_length` pixels along its column or its row stay within `ratio` of each place's value."""
    found, first, (height, width) = np.zeros(len(y), bool), grey[y, x], grey.shape
    for i, j in ((1, 0), (0, 1)):
        going, has_flanks, length = np.flatnonzero((y > 0) & (x > 0)), np.zeros(len(y), bool), 0
        while len(going := going[(y[going] + i * length < height - 1) & (x[going] + j * length < width - 1)]):
            row, column, level = y[going] + i * length, x[going] + j * length, first[going]
            is_flat = (ratio * level < grey[row, column]) & (grey[row, column] < level / ratio)
            has_flanks[going] |= np.minimum(grey[row - j, column - i], grey[row + j, column + i]) > MIN_FLANK * level
            going, length = going[is_flat], length + 1
            found[going] |= has_flanks[going] & (length >= min_length)
            going = going[~found[going]]
    return found


def saturated(grey: Floats, min_level: float = 0.85, rim: int = 3) -> Bools:
    """Flat stretches over `min_level` times the highest, grown by `rim` pixels. Flat-fielding makes the full level
    uneven. `grey` has its sky near 0."""
    least, found = min_level * _highest_stretch(np.ascontiguousarray(grey)), np.zeros(grey.shape, bool)
    y, x = pixels_of(grey > least if least > 0 else found).T
    if (starts := _starts_flat_stretch(grey, y, x)).any():
        parts = touching(np.c_[y, x])
        found[y, x] = np.isin(parts, parts[starts])
        # SciPy's dilation takes ten times as long.
        for lines in (found, found.T):
            centres = lines.copy("K")
            for n in range(1, rim + 1):
                lines[n:] |= centres[:-n]
                lines[:-n] |= centres[n:]
    return found
