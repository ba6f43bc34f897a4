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


WIDTH, SHIFT, FLAT = 0.45, 0.12, 4
def beat_map(tile: Inputs, at: Ints, scores: Floats) -> CueMap:
    """A plateau over each beat whose score, in standard deviations, is at all unusual."""
    period, step = tile.context.period, tile.context.step
    at, scores = at[scores > UNUSUAL], scores[scores > UNUSUAL]
    values = np.zeros(-(-tile.weight.shape[1] // step), np.float32)
    cells = (at[:, None] // step + np.arange(-period // step, period // step + 1)).clip(0, len(values) - 1)
    away = np.square((cells * step - at[:, None]) / period - SHIFT) / WIDTH**2
    np.maximum.at(values, cells, (scores[:, None] * np.exp(-0.2 * away - away ** (FLAT / 2) / 2)).astype(np.float32))
    return CueMap(values[None], step, None)
