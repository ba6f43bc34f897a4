"""The light across a line and along it, which tells a trail from an edge, a filament or a star's spike."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.sky.trails.ridges import Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

ACROSS = np.arange(-11, 11.5, 0.5)
SIDE = 7
"""In pixels: from here on, the light is that beside the trail."""
RIDGE = (0.55, 4.0)
"""A trail stands over its brighter side by this share of its height over the darkest place near it, which an edge does
not, and by so many standard deviations."""
ALIKE = 4
"""In pixels: the noise along a line is alike over this distance."""
UNSTEADY = 2.0
"""A filament's light may be so many times its own variation. A trail's is far steadier."""
GIANT = (1.5, 8.0, 40)
"""A star that makes spikes is, beside the line, so many times as bright as the line, at least so many standard
deviations, and no more than so many pixels beyond its ends."""
BLEEDING = 0.2
"""The first figure for a line along the grid, which may be as full as the star itself."""
FADES = 1.5
"""A spike's third nearest to the star is clearly more than this many times as bright as its farthest."""
DWARFS = (20, 2)
"""Any fading will do if the star is so many times as bright as the line, and its two sides differ by less than the
second figure, so that the line runs through its middle."""


def _median(values: Floats) -> Floats:
    """Along the first axis, of those that are not NaN. NumPy's own warns where all are, and is slow."""
    middle = np.maximum((~np.isnan(values)).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, 0)[0]


def _lit(ridges: RidgeMap, line: Trail) -> Points:
    """Where along it it shows best: at its glints, or on half of its way, as it may be dashed."""
    if line.period:
        return np.add.outer(np.arange(0, line.length + 1, line.period), (-1, 0, 1)).ravel()
    along = np.arange(line.length)
    shown = ndimage.uniform_filter1d(ridges.evidence(line.places(along, np.zeros(1)))[:, 0], 9)
    return np.asarray(along[shown >= np.median(shown)])


def measured(ridges: RidgeMap, line: Trail) -> Trail | None:
    """With its width and height, and moved onto its crest. None if it has no crest."""
    lit = ridges.light(line.places(_lit(ridges, line), ACROSS))
    lit -= _median(lit[:, np.abs(ACROSS) >= SIDE].T)[:, None]
    profile = _median(lit)
    crest = np.flatnonzero(np.abs(ACROSS) <= 3)[np.argmax(profile[np.abs(ACROSS) <= 3])]
    side = np.max([profile[ACROSS <= -SIDE].mean(), profile[ACROSS >= SIDE].mean()])
    height = profile[crest] - side
    if not height > np.maximum(RIDGE[0] * (profile[crest] - profile.min()), RIDGE[1] / len(lit) ** 0.5):
        return None
    shape = (profile - side) / height
    parts = ndimage.label(shape > 0.5)[0]
    first, last = np.flatnonzero(parts == parts[crest])[[0, -1]].clip(1, len(ACROSS) - 2)
    low = np.interp(0.5, shape[[first - 1, first]], ACROSS[[first - 1, first]])
    high = np.interp(0.5, shape[[last + 1, last]], ACROSS[[last + 1, last]])
    return line._replace(width=float(high - low), height=float(height)).mapped(1, (low + high) / 2 * line.axes[1])


def _excess(ridges: RidgeMap, trail: Trail, along: Points) -> Floats:
    left, middle, right = ridges.light(trail.places(along, (trail.width + 1) * np.array([-1, 0, 1]))).T
    return middle - (left + right) / 2


def _spread(values: Floats) -> float:
    return float(np.fmax(_median(np.abs(values - _median(values))) / NORMAL_MAD, 1))


def steadiness(ridges: RidgeMap, trail: Trail) -> float:
    """In standard deviations: how far its light stands over its own variation."""
    excess = _excess(ridges, trail, np.arange(trail.length))
    return float(np.fmax(_median(excess) / _spread(excess) - UNSTEADY, 0) * (len(excess) / ALIKE) ** 0.5)


def is_spike(ridges: RidgeMap, trail: Trail) -> bool:
    """Whether it is a bright star's own: one that fades away from the star, or runs through it along the grid."""
    along = np.arange(-GIANT[2], trail.length + GIANT[2])
    beside = ridges.light(trail.places(along, (trail.width + 2) * np.array([-1, 1])))
    star = ndimage.white_tophat(ndimage.median_filter(np.nan_to_num(beside.min(axis=1)), 5), 2 * GIANT[2])
    if trail.is_along_the_grid:
        return bool(star.max() > max(BLEEDING * trail.height, GIANT[1]))
    if star.max() < max(GIANT[0] * trail.height, GIANT[1]):
        return False
    distance = np.abs(np.arange(trail.length) - along[star.argmax()])
    near, _, far = np.array_split(_excess(ridges, trail, np.argsort(distance).astype(float)), 3)
    if star.max() > DWARFS[0] * trail.height and beside[star.argmax()].max() < DWARFS[1] * star.max():
        return bool(_median(near) > _median(far))
    doubt = 2 * FADES * _spread(far) * (ALIKE / len(far)) ** 0.5
    return bool(_median(near) > FADES * _median(far) + doubt)
