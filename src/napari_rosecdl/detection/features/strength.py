"""A usual shape at an unusual strength."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_rosecdl.detection.features.feature import CueMap, Witness, occurrence_map
from napari_rosecdl.detection.features.inputs import Inputs


def study(sample: Sequence[Inputs]) -> Witness | None:
    # A cycle's strength is a part of its shape, which `cycle` judges.
    return None if sample[0].context.period else _maps


def _maps(tile: Inputs) -> Iterator[CueMap]:
    (found, fit, _), usage = tile.matches, tile.context.usage
    atom = found.index[:, 0]
    excess = np.log(found.amplitude) - usage.centre[atom]
    # A weak match that fits badly is a piece of something else, not a faint copy.
    weakness = -excess / usage.below[atom] * (fit > 0.9 * usage.good_fit)
    yield occurrence_map(tile, found.index, np.maximum(excess / usage.above[atom], weakness))
