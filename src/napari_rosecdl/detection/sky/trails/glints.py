"""Rows of glints: a tumbling object's flashes, each as short as a star, evenly spaced and alike in strength."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.sky.trails.following import ALONG_THE_GRID, SURE
from napari_rosecdl.detection.sky.trails.profile import measured
from napari_rosecdl.detection.sky.trails.ridges import CELL, Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats

GLINT, FAINTEST = 1.5, 1.0
"""In pixels, as a blur; and the blurred light in standard deviations of a pixel, which is five of its own."""
SLACK = (2.0, 1.6)
"""The next glint lies within so many pixels of its place, and within this factor of the strength of the last."""
NEIGHBOURS, MOST_PEAKS = 10, 1500
"""A glint's successor is among so many of the nearest of its strength, and among the brightest peaks of a tile."""
IN_A_ROW = (5, 8)
"""So many are worth following, and so many are a trail. The stars of a crowded tile seldom make even the first."""
MOST_ROWS, MOST_SEEDS = 4, 200
"""In a tile. More rows are those of a lattice."""
NARROWEST = 1.5
"""In pixels. A row of hot pixels has not come through the optics."""
OUT = 4
"""In cells: where the light under a peak is read."""
_AROUND = np.moveaxis(np.mgrid[-5:6, -5:6], 0, -1).astype(float)


def _glints_at(ridges: RidgeMap, places: Points) -> tuple[Points, Floats]:
    """The centre and the strength of the light around each place."""
    light, distance = ridges.light(places[:, None, None] + _AROUND), np.hypot(*_AROUND.T)
    light = np.nan_to_num(light - np.sort(light[:, distance > 5])[:, (distance > 5).sum() // 3, None, None])
    weight = np.exp(-0.5 * np.square(distance / (2 * GLINT)), dtype=np.float32)
    core = np.square(np.maximum(light, 0)) * weight + 1e-9
    shift = np.tensordot(core, _AROUND, 2) / core.sum(axis=(1, 2))[:, None]
    return places + shift, np.tensordot(light, weight / weight.sum(), 2)


def _peaks(light: Floats) -> Floats:
    """`(n, 3)`: each one's place between the cells, and its height over the median of four places around it."""
    inner, width = light[OUT:-OUT, OUT:-OUT], light.shape[1]
    y, x = np.divmod(np.flatnonzero(inner > FAINTEST), max(inner.shape[1], 1))
    at = (y + OUT) * width + x + OUT
    sides, corners = np.array([-width, width, -1, 1])[:, None], np.array([-1, 1, -1, 1]) + np.repeat([-width, width], 2)
    at = at[light.take(at) > light.take(at + sides).max(axis=0)]
    at = at[light.take(at) >= light.take(at + corners[:, None]).max(axis=0)]
    top, (up, down, left, right) = light.take(at), light.take(at + sides)
    height = top - np.median(light.take(at + OUT * sides), axis=0) if len(at) else top
    y, x = (
        at // width + (down - up) / (4 * top - 2 * (up + down)),
        at % width + (right - left) / (4 * top - 2 * (left + right)),
    )
    return np.c_[y, x, height][height > FAINTEST].astype(np.float32)


def _seeds(places: Points, strength: Floats) -> list[Trail]:
    """The short rows of evenly spaced peaks, the closest spaced first."""
    level = np.log(strength) / np.log(SLACK[1])
    spacing = (np.ptp(places, axis=0).prod() / len(places)) ** 0.5
    far, near = (np.c_[places, scale * level] for scale in (4 * spacing, SLACK[0]))
    last = KDTree(far).query(far, range(2, min(NEIGHBOURS, len(places)) + 1))[1]
    first, last, tree = np.repeat(np.arange(len(places)), last.shape[1]), last.ravel(), KDTree(near)
    # A row need only be seen from one of its ends.
    is_onward = places[last].sum(axis=1) >= places[first].sum(axis=1)
    first, last = first[is_onward], last[is_onward]
    for steps in range(1, IN_A_ROW[0] - 1):
        step = (places[last] - places[first]) / steps
        miss, last = tree.query(near[last] + np.pad(step, ((0, 0), (0, 1))), distance_upper_bound=SLACK[0])
        goes_on = np.isfinite(miss) & (np.hypot(*step.T) > 4 * SLACK[0])
        first, last = first[goes_on], last[goes_on]
    periods = np.hypot(*(places[last] - places[first]).T) / (IN_A_ROW[0] - 1)
    order = np.argsort(periods, kind="stable")[:MOST_SEEDS]
    return [Trail(places[first[n]], places[last[n]], period=float(periods[n])) for n in order]


def _is_dark_between(ridges: RidgeMap, seed: Trail) -> bool:
    """The noise on a spike or a filament makes peaks in a row too."""
    strength = _glints_at(ridges, np.linspace(seed.start, seed.stop, 2 * IN_A_ROW[0] - 1))[1]
    return bool(np.median(strength[1::2]) < np.median(strength[::2]) / SLACK[1])


def follow_glints(ridges: RidgeMap, row: Trail) -> Trail | None:
    """The whole row with its measures, if it is a trail. One glint at a time may be lost in a star."""
    steps = round(row.length / row.period)
    ends, count = [row.start, row.stop], steps + 1
    usual = np.median(_glints_at(ridges, np.linspace(row.start, row.stop, count))[1])
    for _ in range(2):
        while True:
            due = ends[1] + np.array([[1], [2]]) * (ends[1] - ends[0]) / steps
            places, strength = _glints_at(ridges, due)
            is_there = (np.hypot(*(places - due).T) < SLACK[0]) & (np.abs(strength - usual) < (SLACK[1] - 1) * usual)
            if not is_there.any():
                break
            n = int(is_there.argmax())
            ends[1], steps, count, usual = places[n], steps + n + 1, count + 1, (usual + strength[n]) / 2
        ends.reverse()
    row = Trail(ends[0], ends[1])
    least = IN_A_ROW[1] * (ALONG_THE_GRID if row.is_along_the_grid else 1)
    row = row._replace(strength=SURE * count / least, period=row.length / steps)
    trail = measured(ridges, row) if count >= least else None
    return trail if trail is not None and trail.width > NARROWEST else None


def rows_of_glints(ridges: RidgeMap) -> list[Trail]:
    """In a map of one block."""
    light = ridges.block(0, 0)[1].light
    peaks = _peaks(smooth(np.where(np.isnan(light), 0, light), GLINT, CELL))
    peaks = peaks[np.argsort(-peaks[:, 2], kind="stable")[:MOST_PEAKS]]
    if len(peaks) < IN_A_ROW[1]:
        return []
    seen: list[Trail] = []
    for seed in _seeds(CELL * peaks[:, :2].astype(float), peaks[:, 2]):
        is_new = all(row.distance(np.array([seed.start, seed.stop])).max() > SLACK[0] for row in seen)
        if is_new and _is_dark_between(ridges, seed):
            seen.append(follow_glints(ridges, seed) or seed)
            if len(seen) > MOST_ROWS:
                return []
    return [row for row in seen if row.strength]
