"""What a cue is, and the features that the cues give."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import regridded
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Float, Floats, kernel

UNUSUAL = 2
"""In standard deviations. An object that scores less is not worth drawing."""
LEAST_SPREAD = 0.02
"""Of the data's own spread, or of its noise."""
KNEE = 1.5
"""In standard deviations. Below it a map counts by its square, as noise adds; above it maps that agree add in full."""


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


FittedCue = Callable[[Inputs], Iterable[CueMap]]


class Cue(NamedTuple):
    """One way of measuring how odd a place is."""

    fit: Callable[[Sequence[Inputs]], FittedCue | None]
    """From a sample of the tiles to a function that maps any tile, or None if the cue does not apply."""
    weight: Callable[[Usage], float] = lambda usage: 1.0
    """How much it counts before the evidence of its own maps. At 0 it is not run."""


def unfitted(maps: FittedCue) -> Callable[[Sequence[Inputs]], FittedCue]:
    """The `fit` of a cue that has nothing to learn."""
    return lambda sample: maps


class Features(NamedTuple):
    """The places of one tile, in standard deviations."""

    columns: list[tuple[str, Floats, int]]
    """For each map, its cue, its values and the spacing of its grid."""

    @property
    def maps(self) -> list[Floats]:
        return [values for _, values, _ in self.columns]

    def highest(self, cue: str, step: int, shape: tuple[int, ...]) -> Floats:
        """Over the cue's scales, on a grid of `step`. Zero if it was not run."""
        own = [regridded(values, spacing, step, shape) for name, values, spacing in self.columns if name == cue]
        return np.max(own, axis=0) if own else np.zeros(shape, np.float32)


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
