"""What the cues share that find a stretch with no like elsewhere."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.beats import unit_of
from napari_rosecdl.engine.kernel import Bools, Floats


def interior(tile: Inputs, margin: float = 0.65) -> Bools:
    """The samples more than `margin` cycles from an end or a gap, which may cut through any pattern."""
    valid, width = tile.view.valid[0], round(2 * margin * unit_of(tile.context))
    if not valid.all():
        return np.asarray(ndimage.minimum_filter1d(valid, width, mode="constant"))
    inside = np.zeros_like(valid)
    inside[width // 2 : max(len(valid) - (width - 1) // 2, 0)] = True
    return inside


def limit_tail(tile: Inputs, scores: Floats, step: int, limit: float = 4.3) -> Floats:
    """Scale scores, on a grid of `step`, down until only a few separate peaks exceed `limit` standard deviations."""
    cells = max(unit_of(tile.context) // step, 1)
    highest = np.maximum.reduceat(scores, np.arange(0, len(scores), cells))
    is_high = highest > max(np.quantile(scores[:: len(scores) // 4000 | 1], 0.7), UNUSUAL)
    starts = np.flatnonzero(np.diff(is_high, prepend=False) & is_high)
    few = max(4, int(0.003 * len(highest)))  # one-off events are rare: 0.3 % of the cycles
    if len(starts) < few:
        return scores
    return np.asarray(scores * min(1, limit / np.sort(np.maximum.reduceat(highest, starts))[-few]))


def one_off_map(tile: Inputs, scores: Floats, step: int, fade_below: float = 2.8) -> CueMap:
    """Scores under `fade_below` standard deviations fade, or several maps would add up to an event in ordinary data."""
    scores = limit_tail(tile, scores.astype(np.float32), step)
    squares = np.square(scores)
    return CueMap((scores * squares / (squares + fade_below**2))[None], step, None, is_one_off=True)
