"""A tile's score map reduced to its peaks and the passes between them: all that events are made from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.components import cells_around, group_bounds, highest_passes, pixels_of
from napari_rosecdl.detection.normal.threshold import FLOOR
from napari_rosecdl.engine.kernel import Floats, Ints

Sums = NDArray[np.float64]


class Basins(NamedTuple):
    """Positions are on the score's grid."""

    peak: Ints
    """`(n, 2)`."""
    height: Floats
    moments: Sums
    """`(n, 6)`: over the extent, the sums of 1, y, x, y², yx and x², measured from the peak."""
    bounds: Ints
    """`(n, 4)`: top, bottom, left, right of the extent."""
    pairs: Ints
    """`(m, 2)` basins that touch."""
    saddle: Floats
    """`(m,)` the highest pass between each pair."""


def label_basins(score: Floats) -> tuple[Ints, Ints]:
    """Each place's basin by steepest ascent, or -1 below the floor; and the basins' peaks `(n, 2)`."""
    at, labels = np.flatnonzero(score >= FLOOR), np.full(score.size, -1)
    cells = np.stack(np.divmod(at, score.shape[1]), axis=1)
    around = cells_around(score, cells, 1).T
    labels[at] = np.arange(len(at))
    # Of equal neighbours the first is taken, so that a plateau has one summit.
    uphill = labels[around[np.arange(len(at)), np.ravel(score).take(around).argmax(axis=1)]]
    while not np.array_equal(uphill, further := uphill[uphill]):
        uphill = further
    is_summit = uphill == np.arange(len(at))
    labels[at] = (np.cumsum(is_summit) - 1)[uphill]
    return labels.reshape(score.shape), cells[is_summit]


def _moments(offsets: Ints, basin: Ints) -> Sums:
    down, across = offsets.T
    terms = None, down, across, down * down, down * across, across * across
    return np.stack([np.bincount(basin, term) for term in terms], axis=1, dtype=float)


def _contacts(score: Floats, labels: Ints, cells: Ints) -> tuple[Ints, Floats]:
    onward = np.minimum(cells[:, None] + [(0, 1), (1, 0)], np.subtract(score.shape, 1)).reshape(-1, 2)
    ours, theirs = labels[*cells.T].repeat(2), labels[*onward.T]
    touch = np.flatnonzero((theirs >= 0) & (theirs != ours))
    pairs = np.sort(np.c_[ours[touch], theirs[touch]].astype(np.int64))
    return pairs, np.minimum(score[*cells[touch // 2].T], score[*onward[touch].T])


def describe_basins(score: Floats, labels: Ints, peak: Ints, extent: float) -> Basins:
    """Each reaches down to the share `extent` of its peak."""
    cells, height = pixels_of(labels >= 0), score[*peak.T]
    basin = labels[*cells.T]
    is_high = score[*cells.T] >= np.float32(extent) * height[basin]
    passes = highest_passes(*_contacts(score, labels, cells))
    cells, basin = cells[is_high], basin[is_high]
    return Basins(peak, height, _moments(cells - peak[basin], basin), group_bounds(basin, cells), *passes)
