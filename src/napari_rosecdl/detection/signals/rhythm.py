"""In a signal with a rhythm: beats that come early, and the gaps where one is missing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from napari_rosecdl.detection.dictionary.beats import local_intervals
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.maps import PLATEAU, beat_map

LEAST_SPREAD = 0.04
"""Of log interval: differences of a few per cent are nobody's event."""
LARGEST_SLIP = 0.4
"""Of log interval. A longer gap is no more certainly a gap."""
STEADY, AMONG = 0.35, 45
"""This share of so many intervals shows how steady the rhythm is. Each early beat upsets two."""
GAP = 0.4
"""Of log interval, less what the beat before was early by. Shorter pauses follow every early beat."""
JITTER = 1.5
"""In samples: how surely an interval is known."""


def study(sample: Sequence[Inputs]) -> Witness | None:
    return _maps if sample[0].context.period else None


def _maps(tile: Inputs) -> Iterator[CueMap]:
    if not len(at := tile.beats):
        yield beat_map(tile, at, np.empty(0))
        return
    slip = np.log((np.diff(at) + 1) / local_intervals(at))
    local = ndimage.percentile_filter(np.abs(slip), 100 * STEADY, AMONG, mode="mirror")
    spread = np.maximum(local, np.quantile(np.abs(slip), STEADY)) / ndtri((1 + STEADY) / 2)
    scores = np.minimum(np.abs(slip), LARGEST_SLIP) / np.maximum(
        spread, max(LEAST_SPREAD, JITTER / tile.context.period)
    )
    scores *= (slip < 0) | (slip + np.minimum(np.r_[0, slip[:-1]], 0) > GAP)
    # A beat may be hiding in missing samples.
    scores *= np.diff(np.cumsum(~tile.view.valid[0])[at]) == 0
    gaps = (at[1:] + at[:-1]) // 2 - round(PLATEAU[1] * tile.context.period)
    yield beat_map(tile, np.where(slip < 0, at[1:], gaps), scores)
