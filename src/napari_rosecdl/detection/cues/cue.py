"""The one signature of all cues.

A cue studies a sample of the data once, and returns a witness that maps any tile, or None if it has nothing to say.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats, Ints

UNUSUAL = 2
"""In standard deviations. An object that scores less is not worth drawing."""
LEAST_SPREAD = 0.02
"""Of the data's own spread, or of its noise."""
KNEE = 1.5
"""In standard deviations. Below it a map counts by its square, as noise adds; above it maps that agree add in full."""
FINE_STEP = 2
"""The grid of the finest maps. Every pixel would cost four times as much."""


class CueMap(NamedTuple):
    """One measurement at one scale. The rarer a place, the higher its value."""

    values: Floats
    step: int
    """The spacing of its grid, a power of two."""
    least_spread: float | None = LEAST_SPREAD
    """Data so clean that the map varies less must raise no events. None if it is in standard deviations already."""
    is_signed: bool = False
    """Whether very low values are rare too. Each sign is then weighed on its own."""
    focus: Floats | None = None
    """From 0 to 1 on the same grid: how much each place counts, once the map is calibrated."""
    is_one_off: bool = False
    """Whether it finds only what has no like elsewhere."""

    @property
    def stands_alone(self) -> bool:
        """A map that compares whole objects finds what no other can, and counts however strong the others are."""
        return self.least_spread is None


Witness = Callable[[Inputs], Iterable[CueMap]]
Study = Callable[[Sequence[Inputs]], Witness | None]


def occurrence_map(tile: Inputs, index: Ints, scores: Floats) -> CueMap:
    """A bump over each occurrence whose score, in standard deviations, is at all unusual."""
    context, unusual = tile.context, scores > UNUSUAL
    size = np.array(context.dictionary.size)
    bumps = draw_bumps(tile.weight.shape, context.step, index[unusual, 1:] + size // 2, size / 3, scores[unusual])
    return CueMap(bumps, context.step, None)


def softened(deviations: Floats) -> Floats:
    """What a map adds to a sum of several."""
    return np.sqrt(deviations * deviations + np.float32(KNEE**2)) - np.float32(KNEE)


def squared_deviations(total: Floats) -> Floats:
    """The inverse of `softened`, squared."""
    return total * (total + 2 * KNEE)
