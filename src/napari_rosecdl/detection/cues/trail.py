"""A trail: light that is faint at any one place, but lasts along a straight line.

It is sought in the data itself, since a row of stars explains a trail all too well.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.lines import WIDTH, along_lines
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import FINE_STEP, LEAST_SPREAD, CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD


def study(sample: Sequence[Inputs]) -> Witness:
    first = sample[0]
    detail = pooled([_detail(first)], [first.view.valid], step=FINE_STEP)
    sign = np.sign(first.grey(first.context.dictionary.atoms[0]).sum()) or 1
    return partial(_maps, float(sign * max(np.median(np.abs(detail)) / NORMAL_MAD, LEAST_SPREAD)))


def _detail(tile: Inputs) -> Floats:
    fine = smooth(tile.grey(tile.view.image), WIDTH, FINE_STEP)
    return (fine - blur(fine, 3 * WIDTH / FINE_STEP)) * tile.weight[::FINE_STEP, ::FINE_STEP]


def _maps(noise: float, tile: Inputs) -> Iterator[CueMap]:
    detail = _detail(tile) / np.float32(noise)
    # Measured against its neighbourhood and squashed to ±1, a bright star counts no more than a faint trail.
    unrest = np.exp(blur(np.log1p(np.square(detail)), 10 * WIDTH / FINE_STEP))
    mean = along_lines(detail / np.sqrt(np.square(detail) + np.maximum(unrest / 2, 1)), 0.0)
    # The blur evens out the beads along a line that runs between two of the directions.
    yield CueMap(1 + smooth(mean / np.sqrt(1.001 - np.square(mean)), 0.6), FINE_STEP)
