"""Saturated stars, and the columns into which they bleed."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.components import touching
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, at_most, larger, largest, load, repeated, smaller

FLAT = (6, 0.94)
"""A saturated stretch has at least so many pixels, all within this share of the first."""
BODY = 0.3
"""Somewhere along it the star has this share of that light on both sides, as no particle's track has."""
NEAR_THE_TOP = 0.85
"""Of the highest stretch, flat or not. A flat field makes the full level uneven."""
RIM = 3
"""In pixels."""


@kernel
def _highest_stretch(grey: Floats) -> float:
    top = repeated(0)
    for y in range(1, len(grey) - 1):
        for x in range(1, grey.shape[1] - 1, LANES):
            n = grey.shape[1] - 1 - x
            here, down = load(grey, (y, x), n), smaller(load(grey, (y - 1, x), n), load(grey, (y + 1, x), n))
            across = smaller(load(grey, (y, x - 1), n), load(grey, (y, x + 1), n))
            has_body = repeated(1) - at_most(smaller(down, across), repeated(BODY) * here)
            top = larger(top, has_body * smaller(here, larger(down, across)))
    return largest(top)


def _starts_flat_stretch(grey: Floats, y: Ints, x: Ints) -> Bools:
    """Along its column or along its row."""
    found, first, (height, width) = np.zeros(len(y), bool), grey[y, x], grey.shape
    for i, j in ((1, 0), (0, 1)):
        going, has_body, length = np.flatnonzero((y > 0) & (x > 0)), np.zeros(len(y), bool), 0
        while len(going := going[(y[going] + i * length < height - 1) & (x[going] + j * length < width - 1)]):
            row, column, level = y[going] + i * length, x[going] + j * length, first[going]
            is_flat = (FLAT[1] * level < grey[row, column]) & (grey[row, column] < level / FLAT[1])
            has_body[going] |= np.minimum(grey[row - j, column - i], grey[row + j, column + i]) > BODY * level
            going, length = going[is_flat], length + 1
            found[going] |= has_body[going] & (length >= FLAT[0])
            going = going[~found[going]]
    return found


def saturated(grey: Floats) -> Bools:
    """With a rim. `grey` has its sky near 0."""
    least, found = NEAR_THE_TOP * _highest_stretch(np.ascontiguousarray(grey)), np.zeros(grey.shape, bool)
    y, x = np.divmod(np.flatnonzero(grey > least if least > 0 else found), grey.shape[1])
    if (starts := _starts_flat_stretch(grey, y, x)).any():
        parts = touching(np.c_[y, x])
        found[y, x] = np.isin(parts, parts[starts])
        # SciPy's dilation takes ten times as long.
        for lines in (found, found.T):
            centres = lines.copy("K")
            for n in range(1, RIM + 1):
                lines[n:] |= centres[:-n]
                lines[:-n] |= centres[n:]
    return found
