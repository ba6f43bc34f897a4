"""A scratch: the residual's harmonic mean along straight lines, which is high only if the whole line is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.lines import WIDTH, along_lines
from napari_rosecdl.detection.features.feature import FINE_STEP, CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


def _maps(tile: Inputs) -> Iterator[CueMap]:
    energy = smooth(tile.excess_energy(tile.residual), WIDTH, FINE_STEP) + tile.context.noise.usual_energy
    calm = 1 / np.sqrt(np.maximum(energy, 0.25))
    yield CueMap(-1 / along_lines(-calm, -1.0), FINE_STEP)
