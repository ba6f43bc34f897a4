"""A stretch of a signal at an odd level, however long. The background would follow it, and leave only its two edges."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.maps import coarse_step, one_off_map
from napari_rosecdl.engine.kernel import Floats

POOL = 2
"""In cycles. Shorter swings are common, and other cues see them."""
LEAST_SPREAD = 0.3
"""Of the data's own spread."""


def _levels(tile: Inputs) -> Floats:
    step, signal = coarse_step(tile), np.concatenate([tile.traces, tile.weight[None]])
    sums = blur(smooth(signal, step, step), POOL * tile.context.unit / step)
    return sums[:-1] / np.maximum(sums[-1], 1e-6)


def study(sample: Sequence[Inputs]) -> Witness | None:
    if not sample[0].context.live.any():
        return None
    levels = pooled([*map(_levels, sample)], [tile.view.valid for tile in sample], 8000, coarse_step(sample[0]))
    low, median, high = np.quantile(levels, [0.16, 0.5, 0.84], axis=1)[..., None, None]
    return partial(_maps, median, np.maximum((high - low) / 2, LEAST_SPREAD))


def _maps(median: Floats, spread: Floats, tile: Inputs) -> Iterator[CueMap]:
    deviations = (np.abs(_levels(tile) - median) / spread).max(axis=0)
    yield one_off_map(tile, (deviations * tile.weight[:, :: coarse_step(tile)])[0], coarse_step(tile))
