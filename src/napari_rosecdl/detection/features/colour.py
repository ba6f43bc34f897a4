"""An odd mix of channels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.pyramid import SURROUND, Level
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.arrays.whitening import Whitening
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs

LEAST_DEVIATION = 0.005
"""Of the data's own spread."""


def study(sample: Sequence[Inputs]) -> Witness | None:
    if len(sample[0].model) == 1:
        return None
    valid = [tile.view.valid for tile in sample]
    usual = [
        Whitening.of(pooled([level.values for level in same], valid, 8000, same[0].step), LEAST_DEVIATION)
        for same in zip(*map(_levels, sample), strict=True)
    ]
    return partial(_maps, usual)


def _levels(tile: Inputs) -> list[Level]:
    """The finest is left out, as edges fringe with colour."""
    return tile.pyramid(tile.view.image, 1)[1:-SURROUND]


def _maps(usual: list[Whitening], tile: Inputs) -> Iterator[CueMap]:
    for whitening, level in zip(usual, _levels(tile), strict=True):
        distance = whitening.distance(level.values) * np.sqrt(level.coverage)
        yield CueMap(distance, level.step)
