"""All the trails of the data: sought tile by tile, and followed across the seams."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations

import numpy as np

from napari_rosecdl.detection.arrays.box import Tile, pieces
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Units
from napari_rosecdl.detection.sky.trails.following import MIN_LENGTH, follow
from napari_rosecdl.detection.sky.trails.glints import follow_glints, rows_of_glints
from napari_rosecdl.detection.sky.trails.radon import stretches
from napari_rosecdl.detection.sky.trails.ridges import CELL, HALO, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Bools


def _covered(line: Trail, others: Iterable[Trail], near: int = 4) -> Bools:
    """For places along a line, whether they lie on another, or within `near` pixels of it."""
    places = np.linspace(line.start, line.stop, int(line.length / CELL) + 1)
    covered = np.zeros(len(places), bool)
    for other in others:
        covered |= other.distance(places) < max(near, other.reach + 1)
    return covered


def _in_tile(
    units: Units, piece: Planes, _: Tile, min_strength: float = 4.5, patience: int = 10
) -> list[tuple[int, Trail]]:
    """Each trail, in the tile's pixels, with the binning at which it was found.

    Stretches are followed from `min_strength` standard deviations, which is low as they seldom cover a whole trail,
    until `patience` in a row have led to none.
    """
    found: list[tuple[int, Trail]] = []
    for binning in (1, 4):  # for trails up to about 8 and 30 pixels wide
        ridges = RidgeMap(piece, 0, units, binning, max(piece.shape))
        if ridges.shape.min() < MIN_LENGTH / 4 or ridges.shape.max() < MIN_LENGTH:
            break
        seen, misses = [trail.mapped(1 / binning) for _, trail in found], 0
        for strength, *ends in stretches(ridges.block(0, 0).evidence, min_strength).tolist():
            stretch = Trail(CELL * np.array(ends[:2]), CELL * np.array(ends[2:]), strength)
            if (covered := _covered(stretch, seen)).any():
                evidence = ridges.evidence(np.linspace(stretch.start, stretch.stop, len(covered)))
                if evidence[~covered].sum() < min_strength * len(covered) ** 0.5:
                    continue
            line, trail = follow(ridges, stretch)
            if trail is not None and _covered(trail, seen).mean() < 0.5:
                found.append((binning, trail.mapped(binning)))
                misses = 0
            elif (misses := misses + 1) == patience:
                break
            seen.append(trail or line)
        if binning == 1:
            found += [(binning, row) for row in rows_of_glints(ridges)]
    return found


def _joined(trails: list[Trail], tolerance: float = 2.5, max_span: int = 3) -> list[Trail]:
    """Join dashes whose ends lie within `tolerance` pixels of one line, under `max_span` times their total length."""
    for (i, one), (j, other) in combinations(enumerate(trails), 2):
        ends = np.array([one.start, one.stop, other.start, other.stop])
        start, stop = ends[np.argsort(ends @ one.axes[0])[[0, -1]]]
        whole = one._replace(start=start, stop=stop, strength=float(np.hypot(one.strength, other.strength)))
        is_in_line = whole.distance(ends).max() < max(tolerance, one.width / 2)
        if is_in_line and whole.length < max_span * (one.length + other.length):
            return _joined([*trails[:i], whole, *trails[i + 1 : j], *trails[j + 1 :]], tolerance, max_span)
    return trails


def find_trails(planes: Planes, units: Units, advance: Callable[[float], object]) -> dict[int, list[Trail]]:
    """For each plane that has any. `advance` is told which share of the work is done."""
    wholes = map(planes.whole, range(len(planes)))
    tiles = [Tile(x, x.grown(HALO, HALO).clipped(whole)) for whole in wholes for x in pieces(whole, (1024, 1024))]
    jobs, found = [(tile,) for tile in tiles if planes.region_holds_any(tile.box)], []
    outcomes = map_tiles(partial(_in_tile, units), planes, jobs, lambda done: advance(done / len(jobs)))
    for ((_, box),), own in zip(jobs, outcomes, strict=True):
        found += [(box, binning, trail.mapped(1, np.array([box.top, box.left], float))) for binning, trail in own]
    trails: dict[int, list[Trail]] = {}
    for box, binning, trail in sorted(found, key=lambda row: (row[1], -row[2].strength)):
        advance(1)
        known = trails.setdefault(box.plane, [])
        if box.shape != planes.shape and _covered(trail, known).mean() < 0.5:
            ridges, part = RidgeMap(planes, box.plane, units, binning), trail.mapped(1 / binning)
            whole = follow_glints(ridges, part) if part.period else follow(ridges, part)[1]
            if whole is None:
                continue
            trail = whole.mapped(binning)
        if _covered(trail, known).mean() < 0.5:
            known.append(trail)
    return {plane: _joined(known) for plane, known in trails.items()}
