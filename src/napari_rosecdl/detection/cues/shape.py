"""A wrong shape: the energy of the residual."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth, step_for
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import POOL, Inputs

FINEST = 4.0
"""In pixels. An atom that overlaps its neighbours spans several sites, and a fault only one."""
NOISE_SPREAD = 0.05
"""That of pure noise, pooled over a small atom. Cleaner data is held to no finer a test."""


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


def _maps(tile: Inputs) -> Iterator[CueMap]:
    context, excess = tile.context, tile.excess_energy(tile.residual)
    widest = POOL * context.dictionary.length
    finest = widest if context.dictionary.is_signal else min(widest, max(FINEST, widest / 4))
    width = context.usage.blend(dense=finest, isolated=widest)
    step = max(step_for(width), context.step)
    energy = smooth(excess, width, step)
    while True:
        values = np.sqrt(np.maximum(energy + context.noise.usual_energy, 0))
        yield CueMap(values, step, NOISE_SPREAD)
        if 2 * width > widest:
            return
        energy, width, step = smooth(energy, 3**0.5 * width / step, 2), 2 * width, 2 * step
