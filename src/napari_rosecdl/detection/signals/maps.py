"""What the cues of signals make their maps with."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import step_for
from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

PLATEAU = (0.45, 0.17)
"""In periods: half its width, and how far its middle lies after the beat's. An odd beat upsets what follows it."""
MARGIN = 0.65
"""In cycles. A recording may start or stop in the middle of anything."""
ONE_OFFS = (4, 0.003)
"""Things that have no like are few: at least this many, or this share of the cycles."""
ORDINARY = 4.3
"""In standard deviations: the most that the next highest may score. If it scores more, the map is scaled down."""
BULK = 2.8
"""In standard deviations. Below it a map fades, or several would add up to an event in ordinary data."""


def interior(tile: Inputs) -> Bools:
    """The samples that lie clear of the ends and the gaps."""
    valid, width = tile.view.valid[0], round(2 * MARGIN * tile.context.unit)
    if not valid.all():
        return np.asarray(ndimage.minimum_filter1d(valid, width, mode="constant"))
    inside = np.zeros_like(valid)
    inside[width // 2 : max(len(valid) - (width - 1) // 2, 0)] = True
    return inside


def beat_map(tile: Inputs, at: Ints, scores: Floats) -> CueMap:
    """A plateau over each beat whose score, in standard deviations, is at all unusual."""
    period, step = tile.context.period, tile.context.step
    at, scores = at[scores > UNUSUAL, None], scores[scores > UNUSUAL, None]
    values = np.zeros(-(-tile.weight.shape[1] // step), np.float32)
    cells = (at // step + np.arange(-period // step, period // step + 2)).clip(0, len(values) - 1)
    away = np.square(((cells * step - at) / period - PLATEAU[1]) / PLATEAU[0])
    # Slightly domed, so that it has one peak.
    np.maximum.at(values, cells, (scores * np.exp(-away / 3 - away**2 / 2)).astype(np.float32))
    return CueMap(values[None], step, None)


def coarse_step(tile: Inputs) -> int:
    """The grid of a map that is pooled over a cycle or more."""
    return max(tile.context.step, step_for(tile.context.unit / 8))


def within_tail(tile: Inputs, scores: Floats, step: int, most: float = ORDINARY) -> Floats:
    """Standard deviations on a grid of `step`, scaled down if they run high in many separate places."""
    cells = max(tile.context.unit // step, 1)
    highest = np.maximum.reduceat(scores, np.arange(0, len(scores), cells))
    is_high = highest > max(np.quantile(scores[:: len(scores) // 4000 | 1], 0.7), UNUSUAL)
    starts = np.flatnonzero(np.diff(is_high, prepend=False) & is_high)
    if len(starts) < (few := max(ONE_OFFS[0], int(ONE_OFFS[1] * len(highest)))):
        return scores
    return np.asarray(scores * min(1, most / np.sort(np.maximum.reduceat(highest, starts))[-few]))


def one_off_map(tile: Inputs, scores: Floats, step: int) -> CueMap:
    scores = within_tail(tile, scores.astype(np.float32), step)
    squares = np.square(scores)
    return CueMap((scores * squares / (squares + BULK**2))[None], step, None, is_one_off=True)
