"""From a stretch of a line to its two ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_rosecdl.detection.sky.trails.profile import is_spike, measured, steadiness
from napari_rosecdl.detection.sky.trails.ridges import CELL, Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats, kernel

SURE, DOUBTFUL = 7.0, 5.5
"""In standard deviations. The best of all the lines through a clean sky stays under the first."""
ALONG_THE_GRID = 1.5
"""A detector draws faint lines of its own along its rows and columns, so there a trail needs this much more."""
SHORTEST = (48, 12)
"""In pixels, and in widths. A galaxy seen edge on is stubbier."""
WIDEST = 8
"""In pixels. A wider trail is left to a coarser grid."""
SHIFTS = np.linspace(-3, 3, 13)
"""In pixels: how far either end may move sideways in one round."""
ROUNDS = 12
"""Each may treble the length."""
GAPS = (0.3, 0.15)
"""A gap costs half the trail's mean evidence a cell, but no more than the first figure plus the second share of it.
So a bright trail holds together though it is dark for three quarters of its way."""
BRIGHT = 4.0
"""In standard deviations of a pixel. The evidence levels off here, and the light itself places a trail better."""
_STRIP = np.arange(-12.0, 13)


@kernel
def _best_stretch(strip: Floats, shares: Points, shifts: Points, cost: float) -> tuple[int, int, int, int, float]:
    """Of the lines through `strip`, the stretch with the most evidence over its cost: two shifts, two rows, the sum."""
    best, found, last = -np.inf, (0, 0, 0, 0, 0.0), strip.shape[1] - 1.001
    for i in range(len(shifts)):
        for j in range(len(shifts)):
            gain, first = 0.0, 0
            for row in range(len(strip)):
                at = strip.shape[1] // 2 + shifts[i] + shares[row] * (shifts[j] - shifts[i])
                at = 0.0 if at < 0 else last if at > last else at
                if gain < 0:
                    gain, first = 0.0, row
                left, right = strip[row, np.uint32(at)], strip[row, np.uint32(at + 1)]
                gain += left + (at - np.uint32(at)) * (right - left) - cost
                if gain > best:
                    best, found = gain, (i, j, first, row, gain + cost * (row + 1 - first))
    return found


def _extended(trail: Trail, evidence: Callable[[Points], Floats], cost: Callable[[Trail], float]) -> Trail:
    for _ in range(ROUNDS):
        length, more = trail.length, max(trail.length, 128)
        along = np.arange(-more, length + more, CELL)
        i, j, first, last, total = _best_stretch(
            evidence(trail.places(along, _STRIP)), along / length, SHIFTS, cost(trail)
        )
        ends = along[[first, last]]
        start, stop = trail.start + np.c_[ends, SHIFTS[i] + ends / length * (SHIFTS[j] - SHIFTS[i])] @ trail.axes
        trail = Trail(start, stop, total / (last + 1 - first) ** 0.5)
        if trail.length < SHORTEST[0] / 2 or np.abs(ends - (0, length)).max() <= 2 * CELL:
            break
    return trail


def _gap_cost(trail: Trail) -> float:
    mean = max(trail.strength, SURE) / (trail.length / CELL + 1) ** 0.5
    return float(min(mean / 2, GAPS[0] + GAPS[1] * mean))


def _share_of_height(ridges: RidgeMap, trail: Trail, places: Points) -> Floats:
    light, beside = ridges.light(places), round(trail.width) + 1
    sides = np.maximum(np.roll(light, beside, axis=1), np.roll(light, -beside, axis=1))
    return np.nan_to_num(np.clip((light - sides) / np.float32(trail.height), -GAPS[1], 1))


def follow(ridges: RidgeMap, stretch: Trail) -> tuple[Trail, Trail | None]:
    """The whole line on which a stretch lies, and the same with its measures if it is a trail."""
    line = _extended(stretch, ridges.evidence, _gap_cost)
    if line.strength < DOUBTFUL or line.length < SHORTEST[0]:
        return line, None
    trail = measured(ridges, line)
    if trail is not None and trail.height > BRIGHT:
        exact = _extended(trail, partial(_share_of_height, ridges, trail), lambda _: GAPS[1])
        trail = measured(ridges, exact._replace(strength=line.strength)) if exact.length >= SHORTEST[0] else None
    if trail is None or trail.width > min(WIDEST, trail.length / SHORTEST[1]) or is_spike(ridges, trail):
        return line, None
    strength = max(trail.strength, steadiness(ridges, trail)) / (ALONG_THE_GRID if trail.is_along_the_grid else 1)
    return line, trail._replace(strength=strength) if strength >= DOUBTFUL else None
