"""In a signal with a rhythm: beats that come early, and the gaps where one is missing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.cues.cue import CueMap, Witness, occurrence_map
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.dictionary.usage import Matches
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_SPREAD = 0.04
"""Of log interval: differences of a few per cent are nobody's event."""
LARGEST_SLIP = 0.4
"""Of log interval. A longer gap is no more certainly a gap."""
NEIGHBOURS = 15
WEAKEST_BEAT = 0.35
"""Below the usual log strength. An odd beat fits badly, but it is still a beat if it is this strong."""


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


def beats_of(tile: Inputs) -> Matches:
    """In the order of time."""
    (found, fit), usage = tile.matches, tile.context.usage
    strong = np.log(found.amplitude) > usage.centre[found.index[:, 0]] - WEAKEST_BEAT
    chosen = np.flatnonzero(strong | (fit > usage.good_fit / 2))
    chosen = chosen[np.argsort(found.index[chosen, 2])]
    return Matches(found.where(chosen), fit[chosen])


def _maps(tile: Inputs) -> Iterator[CueMap]:
    (beats, _), fit = beats_of(tile)
    if len(beats) < NEIGHBOURS:
        yield occurrence_map(tile, beats[:0], fit[:0])
        return
    intervals = np.log(np.diff(beats[:, 2]) + 1.0)
    slip = intervals - ndimage.median_filter(intervals, NEIGHBOURS, mode="mirror")
    usual = np.maximum(ndimage.median_filter(np.abs(slip), 2 * NEIGHBOURS + 1, mode="mirror"), np.median(np.abs(slip)))
    scores = np.minimum(np.abs(slip), LARGEST_SLIP) / np.maximum(usual / NORMAL_MAD, LEAST_SPREAD)
    # A beat may be hiding in missing samples.
    scores *= np.diff(np.cumsum(~tile.view.valid[0])[beats[:, 2]]) == 0
    yield occurrence_map(tile, np.where(slip[:, None] < 0, beats[1:], (beats[1:] + beats[:-1]) // 2), scores)
