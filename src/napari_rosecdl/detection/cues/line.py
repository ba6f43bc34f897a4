"""A scratch or a trail: what is faint at any one place, but lasts along a straight line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.lines import along_lines
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import FINE_STEP, LEAST_SPREAD, CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

WIDTH = 1.5
"""In pixels, as a blur: the thinnest lines are as wide as a star."""
PRIOR = 0.6
"""Any long fault shows here too, so this cue needs more evidence than the others."""
TRAIL_PRIOR = 10
"""Stars misfit in many ways, and give the other maps long tails. They hardly ever line up."""


def study(sample: Sequence[Inputs]) -> Witness | None:
    """Among objects of one strength a scratch is plain from its shape, and a line would only chain neighbours."""
    context, first = sample[0].context, sample[0]
    if context.dictionary.is_signal or context.usage.isolation - context.usage.variety == 1:
        return None
    if not context.usage.variety:
        return partial(_maps, 1.0)
    detail = pooled([_detail(first)], [first.view.valid], step=FINE_STEP)
    sign = np.sign(first.grey(context.dictionary.atoms[0]).sum()) or 1
    return partial(_maps, float(sign * max(np.median(np.abs(detail)) / NORMAL_MAD, LEAST_SPREAD)))


def _maps(noise: float, tile: Inputs) -> Iterator[CueMap]:
    usage = tile.context.usage
    if usage.isolation < 1:
        yield CueMap(_scratches(tile), FINE_STEP, LEAST_SPREAD, 1 - usage.isolation, PRIOR)
    if usage.variety:
        yield CueMap(_trails(tile, noise), FINE_STEP, LEAST_SPREAD, usage.variety, TRAIL_PRIOR)


def _scratches(tile: Inputs) -> Floats:
    """The residual's harmonic mean, which is high only if the whole line is."""
    energy = smooth(tile.excess_energy(tile.residual), WIDTH, FINE_STEP) + tile.context.noise.usual_energy
    calm = 1 / np.sqrt(np.maximum(energy, 0.25))
    return -1 / along_lines(-calm, -1.0)


def _detail(tile: Inputs) -> Floats:
    fine = smooth(tile.grey(tile.view.image), WIDTH, FINE_STEP)
    return (fine - blur(fine, 3 * WIDTH / FINE_STEP)) * tile.weight[::FINE_STEP, ::FINE_STEP]


def _trails(tile: Inputs, noise: float) -> Floats:
    """In the data itself, since a row of stars explains a trail all too well."""
    detail = _detail(tile) / np.float32(noise)
    # Measured against its neighbourhood and squashed to ±1, a bright star counts no more than a faint trail.
    unrest = np.exp(blur(np.log1p(np.square(detail)), 10 * WIDTH / FINE_STEP))
    mean = along_lines(detail / np.sqrt(np.square(detail) + np.maximum(unrest / 2, 1)), 0.0)
    # The blur evens out the beads along a line that runs between two of the directions.
    return 1 + smooth(mean / np.sqrt(1.001 - np.square(mean)), 0.6)
