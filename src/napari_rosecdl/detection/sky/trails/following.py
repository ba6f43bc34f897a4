"""From a stretch of a line to its two ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_rosecdl.detection.sky.trails.profile import is_spike, measured, steadiness
from napari_rosecdl.detection.sky.trails.ridges import CELL, Points, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats, kernel

SURE = 7.0
"""In standard deviations. The best of all the lines through a clean sky stays under it."""
MIN_LENGTH = 48
"""In pixels."""
GAP_COST = 0.15
"""What a dark cell costs a bright trail, as a share of its light. So it holds together if three quarters are dark."""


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
    """Each round may treble the length, and move either end 3 pixels sideways."""
    shifts, across = np.linspace(-3, 3, 13), np.arange(-12.0, 13)
    for _ in range(12):
        length, more = trail.length, max(trail.length, 128)
        along = np.arange(-more, length + more, CELL)
        strip = evidence(trail.places(along, across))
        i, j, first, last, total = _best_stretch(strip, along / length, shifts, cost(trail))
        ends = along[[first, last]]
        start, stop = trail.start + np.c_[ends, shifts[i] + ends / length * (shifts[j] - shifts[i])] @ trail.axes
        trail = Trail(start, stop, total / (last + 1 - first) ** 0.5)
        if trail.length < MIN_LENGTH / 2 or np.abs(ends - (0, length)).max() <= 2 * CELL:
            break
    return trail


def _gap_cost(trail: Trail) -> float:
    """Half the mean evidence of a cell for a faint trail, and nearer to `GAP_COST` of it for a bright one."""
    mean = max(trail.strength, SURE) / (trail.length / CELL + 1) ** 0.5
    return float(min(mean / 2, 0.3 + GAP_COST * mean))


def _share_of_height(ridges: RidgeMap, trail: Trail, places: Points) -> Floats:
    light, beside = ridges.light(places), round(trail.width) + 1
    sides = np.maximum(np.roll(light, beside, axis=1), np.roll(light, -beside, axis=1))
    return np.nan_to_num(np.clip((light - sides) / np.float32(trail.height), -GAP_COST, 1))


def follow(
    ridges: RidgeMap, stretch: Trail, min_strength: float = 5.5, max_width: int = 8, min_aspect: int = 12
) -> tuple[Trail, Trail | None]:
    """The whole line on which a stretch lies, and the same with its measures if it is a trail.

    One over `max_width` pixels is left to a coarser grid. A galaxy seen edge on is under `min_aspect` widths long.
    """
    line = _extended(stretch, ridges.evidence, _gap_cost)
    if line.strength < min_strength or line.length < MIN_LENGTH:
        return line, None
    trail = measured(ridges, line)
    # The evidence levels off at 4 standard deviations a pixel. Above that, the light itself places a trail better.
    if trail is not None and trail.height > 4:
        exact = _extended(trail, partial(_share_of_height, ridges, trail), lambda _: GAP_COST)
        trail = measured(ridges, exact._replace(strength=line.strength)) if exact.length >= MIN_LENGTH else None
    if trail is None or trail.width > min(max_width, trail.length / min_aspect) or is_spike(ridges, trail):
        return line, None
    strength = max(trail.strength, steadiness(ridges, trail)) / trail.grid_penalty
    return line, trail._replace(strength=strength) if strength >= min_strength else None
