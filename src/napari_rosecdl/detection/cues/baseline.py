"""A stretch of a signal at an odd level, however long. The background would follow it, and leave only its two edges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.cues.signal_maps import one_off_map
from napari_rosecdl.engine.kernel import Floats

POOL = 2
"""In cycles. Shorter swings are common, and other cues see them."""
LEAST_SPREAD = 0.3
"""Of the data's own spread."""
TAIL = 0.16


def _levels(tile: Inputs) -> Floats:
    sigma, step = POOL * tile.context.unit, tile.context.step
    levels = smooth(tile.with_background()[tile.context.live], sigma, step)
    return levels / np.maximum(smooth(tile.weight, sigma, step), 1e-6)


def study(sample: Sequence[Inputs]) -> Witness | None:
    if not sample[0].context.live.any():
        return None
    levels = pooled([*map(_levels, sample)], [tile.view.valid for tile in sample], 8000, sample[0].context.step)
    low, median, high = np.quantile(levels, [TAIL, 0.5, 1 - TAIL], axis=1)[..., None, None]
    return partial(_maps, median, np.maximum((high - low) / 2, LEAST_SPREAD))


def _maps(median: Floats, spread: Floats, tile: Inputs) -> Iterator[CueMap]:
    deviations = (np.abs(_levels(tile) - median) / spread).max(axis=0)
    yield one_off_map(tile, (deviations * tile.weight[:, :: tile.context.step])[0])
