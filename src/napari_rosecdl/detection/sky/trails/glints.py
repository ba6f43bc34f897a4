"""Rows of glints: a tumbling object's flashes, each as short as a star, evenly spaced and alike in strength."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.sky.trails.following import SURE
from napari_rosecdl.detection.sky.trails.profile import measured
from napari_rosecdl.detection.sky.trails.ridges import CELL, Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats

GLINT_SIGMA = 1.5
"""In pixels."""
MAX_SHIFT, MAX_RATIO = 2.0, 1.6
"""The next glint lies within so many pixels of its place, and within this factor of the strength of the last."""
SEED_GLINTS, MIN_GLINTS = 5, 8
"""So many in a row are followed, and so many are a trail. The stars of a crowded tile seldom make even a seed."""


def _glints_at(ridges: RidgeMap, places: Points) -> tuple[Points, Floats]:
    """The centre and the strength of the light around each place."""
    around = np.moveaxis(np.mgrid[-5:6, -5:6], 0, -1).astype(float)
    light, distance = ridges.light(places[:, None, None] + around), np.hypot(*around.T)
    light = np.nan_to_num(light - np.sort(light[:, distance > 5])[:, (distance > 5).sum() // 3, None, None])
    weight = np.exp(-0.5 * np.square(distance / (2 * GLINT_SIGMA)), dtype=np.float32)
    core = np.square(np.maximum(light, 0)) * weight + 1e-9
    shift = np.tensordot(core, around, 2) / core.sum(axis=(1, 2))[:, None]
    return places + shift, np.tensordot(light, weight / weight.sum(), 2)


def _peaks(light: Floats, min_height: float = 1.0, reach: int = 4) -> Floats:
    """`(n, 3)`: each one's place between the cells, and its height over the median of four places `reach` cells away.

    `min_height` is in standard deviations of a pixel, each of which is five of the blurred light's.
    """
    inner, width = light[reach:-reach, reach:-reach], light.shape[1]
    y, x = np.divmod(np.flatnonzero(inner > min_height), max(inner.shape[1], 1))
    at = (y + reach) * width + x + reach
    sides, corners = np.array([-width, width, -1, 1])[:, None], np.array([-1, 1, -1, 1]) + np.repeat([-width, width], 2)
    at = at[light.take(at) > light.take(at + sides).max(axis=0)]
    at = at[light.take(at) >= light.take(at + corners[:, None]).max(axis=0)]
    top, (up, down, left, right) = light.take(at), light.take(at + sides)
    height = top - np.median(light.take(at + reach * sides), axis=0) if len(at) else top
    y = at // width + (down - up) / (4 * top - 2 * (up + down))
    x = at % width + (right - left) / (4 * top - 2 * (left + right))
    return np.c_[y, x, height][height > min_height].astype(np.float32)


def _seeds(places: Points, strength: Floats, neighbours: int = 10, max_seeds: int = 200) -> list[Trail]:
    """Short rows of evenly spaced peaks, the closest first. The next is among the `neighbours` of like strength."""
    level = np.log(strength) / np.log(MAX_RATIO)
    spacing = (np.ptp(places, axis=0).prod() / len(places)) ** 0.5
    far, near = (np.c_[places, scale * level] for scale in (4 * spacing, MAX_SHIFT))
    last = KDTree(far).query(far, range(2, min(neighbours, len(places)) + 1))[1]
    first, last, tree = np.repeat(np.arange(len(places)), last.shape[1]), last.ravel(), KDTree(near)
    # A row need only be seen from one of its ends.
    is_onward = places[last].sum(axis=1) >= places[first].sum(axis=1)
    first, last = first[is_onward], last[is_onward]
    for steps in range(1, SEED_GLINTS - 1):
        step = (places[last] - places[first]) / steps
        miss, last = tree.query(near[last] + np.pad(step, ((0, 0), (0, 1))), distance_upper_bound=MAX_SHIFT)
        goes_on = np.isfinite(miss) & (np.hypot(*step.T) > 4 * MAX_SHIFT)
        first, last = first[goes_on], last[goes_on]
    periods = np.hypot(*(places[last] - places[first]).T) / (SEED_GLINTS - 1)
    order = np.argsort(periods, kind="stable")[:max_seeds]
    return [Trail(places[first[n]], places[last[n]], period=float(periods[n])) for n in order]


def _is_dark_between(ridges: RidgeMap, seed: Trail) -> bool:
    """The noise on a spike or a filament makes peaks in a row too."""
    strength = _glints_at(ridges, np.linspace(seed.start, seed.stop, 2 * SEED_GLINTS - 1))[1]
    return bool(np.median(strength[1::2]) < np.median(strength[::2]) / MAX_RATIO)


def follow_glints(ridges: RidgeMap, row: Trail, min_width: float = 1.5) -> Trail | None:
    """The whole row with its measures, if it is a trail. One glint at a time may be lost in a star.

    A row under `min_width` pixels has not come through the optics: those are hot pixels.
    """
    steps = round(row.length / row.period)
    ends, count = [row.start, row.stop], steps + 1
    usual = np.median(_glints_at(ridges, np.linspace(row.start, row.stop, count))[1])
    for _ in range(2):
        while True:
            expected = ends[1] + np.array([[1], [2]]) * (ends[1] - ends[0]) / steps
            places, strength = _glints_at(ridges, expected)
            is_alike = np.abs(strength - usual) < (MAX_RATIO - 1) * usual
            is_there = is_alike & (np.hypot(*(places - expected).T) < MAX_SHIFT)
            if not is_there.any():
                break
            n = int(is_there.argmax())
            ends[1], steps, count, usual = places[n], steps + n + 1, count + 1, (usual + strength[n]) / 2
        ends.reverse()
    row = Trail(ends[0], ends[1])
    least = MIN_GLINTS * row.grid_penalty
    row = row._replace(strength=SURE * count / least, period=row.length / steps)
    trail = measured(ridges, row) if count >= least else None
    return trail if trail is not None and trail.width > min_width else None


def rows_of_glints(ridges: RidgeMap, max_peaks: int = 1500, max_rows: int = 4) -> list[Trail]:
    """Among the brightest peaks of a map of one block. More than `max_rows` rows are those of a lattice."""
    light = ridges.block(0, 0).light
    peaks = _peaks(smooth(np.where(np.isnan(light), 0, light), GLINT_SIGMA, CELL))
    peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:max_peaks]]
    if len(peaks) < MIN_GLINTS:
        return []
    seen: list[Trail] = []
    for seed in _seeds(CELL * peaks[:, :2].astype(float), peaks[:, 2]):
        is_new = all(row.distance(np.array([seed.start, seed.stop])).max() > MAX_SHIFT for row in seen)
        if is_new and _is_dark_between(ridges, seed):
            seen.append(follow_glints(ridges, seed) or seed)
            if len(seen) > max_rows:
                return []
    return [row for row in seen if row.strength]
