"""The light across a line and along it, which tells a trail from an edge, a filament or a star's spike."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.sky.trails.ridges import Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

CORRELATION_LENGTH = 4
"""In pixels: of the noise along a line."""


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


def measured(
    ridges: RidgeMap, line: Trail, beside: int = 7, min_share: float = 0.55, min_sigma: float = 4.0
) -> Trail | None:
    """With its width and height, and moved onto its crest. None if it has no crest.

    A crest stands `min_sigma` standard deviations over its brighter side, from `beside` pixels out. That height is at
    least `min_share` of its height over the darkest place near it, which an edge's is not.
    """
    across = np.arange(-11, 11.5, 0.5)
    lit = ridges.light(line.places(_lit(ridges, line), across))
    lit -= _median(lit[:, np.abs(across) >= beside].T)[:, None]
    profile = _median(lit)
    crest = np.flatnonzero(np.abs(across) <= 3)[np.argmax(profile[np.abs(across) <= 3])]
    side = np.max([profile[across <= -beside].mean(), profile[across >= beside].mean()])
    height = profile[crest] - side
    if not height > np.maximum(min_share * (profile[crest] - profile.min()), min_sigma / len(lit) ** 0.5):
        return None
    shape = (profile - side) / height
    parts = ndimage.label(shape > 0.5)[0]
    first, last = np.flatnonzero(parts == parts[crest])[[0, -1]].clip(1, len(across) - 2)
    low = np.interp(0.5, shape[[first - 1, first]], across[[first - 1, first]])
    high = np.interp(0.5, shape[[last + 1, last]], across[[last + 1, last]])
    return line._replace(width=float(high - low), height=float(height)).mapped(1, (low + high) / 2 * line.axes[1])


def _excess(ridges: RidgeMap, trail: Trail, along: Points) -> Floats:
    left, middle, right = ridges.light(trail.places(along, (trail.width + 1) * np.array([-1, 0, 1]))).T
    return middle - (left + right) / 2


def _spread(values: Floats) -> float:
    return float(np.fmax(_median(np.abs(values - _median(values))) / NORMAL_MAD, 1))


def steadiness(ridges: RidgeMap, trail: Trail, filament: float = 2.0) -> float:
    """In standard deviations: how far its light exceeds `filament` times its own variation, unlike a filament's."""
    excess = _excess(ridges, trail, np.arange(trail.length))
    return float(np.fmax(_median(excess) / _spread(excess) - filament, 0) * (len(excess) / CORRELATION_LENGTH) ** 0.5)


def is_spike(ridges: RidgeMap, trail: Trail, reach: int = 40, min_star: float = 8.0, fading: float = 1.5) -> bool:
    """Whether it is a bright star's own: one that fades away from the star, or runs through it along the grid.

    The star lies within `reach` pixels of its ends, and has `min_star` standard deviations beside the line. The third
    of a spike nearest to the star is clearly more than `fading` times as bright as the farthest.
    """
    along = np.arange(-reach, trail.length + reach)
    beside = ridges.light(trail.places(along, (trail.width + 2) * np.array([-1, 1])))
    star = ndimage.white_tophat(ndimage.median_filter(np.nan_to_num(beside.min(axis=1)), 5), 2 * reach)
    if trail.is_along_the_grid:
        # A bleeding column may be as full as the star itself.
        return bool(star.max() > max(0.2 * trail.height, min_star))
    if star.max() < max(1.5 * trail.height, min_star):
        return False
    distance = np.abs(np.arange(trail.length) - along[star.argmax()])
    near, _, far = np.array_split(_excess(ridges, trail, np.argsort(distance).astype(float)), 3)
    # Any fading will do if the line runs through the middle of a far brighter star.
    if star.max() > 20 * trail.height and beside[star.argmax()].max() < 2 * star.max():
        return bool(_median(near) > _median(far))
    doubt = 2 * fading * _spread(far) * (CORRELATION_LENGTH / len(far)) ** 0.5
    return bool(_median(near) > fading * _median(far) + doubt)
