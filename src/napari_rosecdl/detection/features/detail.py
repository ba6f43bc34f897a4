"""A patch that is smooth or out of focus: too little detail, which leaves no residual for the others to see."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.pyramid import pyramid
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import FINE_STEP, LEAST_SPREAD, CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats

LEAST_LOG_SPREAD = 0.1
"""A clean lattice's detail is so even that its own edges would stand out."""


def study(sample: Sequence[Inputs]) -> Witness:
    first = sample[0]
    return partial(_maps, float(pooled([_energy(first)], [first.view.valid], step=FINE_STEP).mean()) + 1e-9)


def _energy(tile: Inputs) -> Floats:
    fine = smooth(tile.grey(tile.view.image), 1.0, FINE_STEP)
    return np.square(fine - blur(fine, 1.0)) * tile.weight[::FINE_STEP, ::FINE_STEP]


def _maps(usual: float, tile: Inputs) -> Iterator[CueMap]:
    weight = tile.weight[::FINE_STEP, ::FINE_STEP].copy()
    for level in pyramid(_energy(tile) / np.float32(usual), weight, FINE_STEP, 2 * FINE_STEP, 2):
        # Any texture has small gaps, and a patch with less than the floor is no smoother.
        yield CueMap(-np.log(level.values + LEAST_SPREAD) * level.coverage, level.step, LEAST_LOG_SPREAD)
