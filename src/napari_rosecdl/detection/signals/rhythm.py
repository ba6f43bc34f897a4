"""In a signal with a rhythm: beats that come early, and the gaps where one is missing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from napari_rosecdl.detection.features.feature import CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.beats import beats_of, local_intervals
from napari_rosecdl.detection.signals.maps import BEAT_LAG, beat_map


def fit(sample: Sequence[Inputs]) -> FittedCue | None:
    return _maps if sample[0].context.period else None


def _maps(tile: Inputs, gap: float = 0.4, steady: float = 0.35, window: int = 45) -> Iterator[CueMap]:
    """Score the logarithm of each interval over the local one, up to `gap`.

    A pause counts if it exceeds `gap` plus what the beat before was early by: shorter ones follow every early beat.
    The spread comes from the steadiest share `steady` of `window` intervals, as each early beat disturbs two.
    """
    if not len(at := beats_of(tile)):
        yield beat_map(tile, at, np.empty(0))
        return
    change = np.log((np.diff(at) + 1) / local_intervals(at))
    local = ndimage.percentile_filter(np.abs(change), 100 * steady, window, mode="mirror")
    spread = np.maximum(local, np.quantile(np.abs(change), steady)) / ndtri((1 + steady) / 2)
    # Differences of 4 % are no event, and an interval is known only to 1.5 samples.
    scores = np.minimum(np.abs(change), gap) / np.maximum(spread, max(0.04, 1.5 / tile.context.period))
    scores *= (change < 0) | (change + np.minimum(np.r_[0, change[:-1]], 0) > gap)
    # A beat may be hiding in missing samples.
    scores *= np.diff(np.cumsum(~tile.view.valid[0])[at]) == 0
    gaps = (at[1:] + at[:-1]) // 2 - round(BEAT_LAG * tile.context.period)
    yield beat_map(tile, np.where(change < 0, at[1:], gaps), scores)
