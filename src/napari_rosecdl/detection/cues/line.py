"""A trail or a scratch: the residual's energy along straight lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.lines import along_lines
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs

WIDTH = 1.5
"""In pixels, as a blur: the thinnest lines are as wide as a star."""
STEP = 2
LEAST_SPREAD = 0.04
"""That of pure noise."""


def study(sample: Sequence[Inputs]) -> Witness | None:
    return _maps if _trust(sample[0]) and not sample[0].context.dictionary.is_signal else None


def _trust(tile: Inputs) -> float:
    """Among objects of one strength a scratch is plain from its shape, and a line would only chain neighbours."""
    return 1 - tile.context.usage.isolation + tile.context.usage.variety


def _maps(tile: Inputs) -> Iterator[CueMap]:
    (context, view), residual = tile[:2], tile.residual
    if context.usage.variety:
        # A trail is explained all too well by a row of stars, so only separate ones may explain it.
        separate = context.encoder.reconstruct(context.encoder.separate(view.codes), view.valid.shape)
        residual = residual + context.usage.variety * (
            context.noise.normalise(view.image - separate) * tile.weight - residual
        )
    # A harmonic mean: high only if the whole line is. Bright stars line up by chance, so more is asked there.
    calm = 1 / np.sqrt(np.maximum(smooth(tile.excess_energy(residual), WIDTH, STEP) + 1, 0.25))
    energy = -1 / along_lines(-calm, -1.0, stretches=4 if context.usage.variety > 0.5 else 2)
    yield CueMap(energy, STEP, WIDTH, LEAST_SPREAD, _trust(tile))
