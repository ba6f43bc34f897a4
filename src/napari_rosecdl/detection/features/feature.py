"""The one signature of all cues.

A cue studies a sample of the data once, and returns a witness that maps any tile, or None if it has nothing to say.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Float, Floats, Ints, kernel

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


@needed_after_solver("f4[::1], f4[::1], f4, f4, f4, f4[::1]")
@kernel
def _add_softened(total: Floats, deviations: Floats, above: Float, below: Float, knee: Float, part: Floats) -> None:
    for n in range(len(deviations)):
        part[n] = (above if deviations[n] > 0 else below) * (
            np.sqrt(deviations[n] * deviations[n] + knee * knee) - knee
        )
        total[n] += part[n]


def add_softened(total: Floats, deviations: Floats, above: Float, below: Float = 0.0) -> Floats:
    """Add a map to a sum of several, with a weight for each sign, and return what it has added."""
    part, (above, below, knee) = np.empty_like(total), np.array([above, below, KNEE], np.float32)
    _add_softened(
        total.reshape(-1), np.ravel(deviations).astype(np.float32, copy=False), above, below, knee, part.reshape(-1)
    )
    return part


def squared_deviations(total: Floats) -> Floats:
    """The inverse of that softening, squared."""
    return total * (total + 2 * KNEE)
