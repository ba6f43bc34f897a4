"""All the trails of the data: sought tile by tile, and followed across the seams."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations

import numpy as np

from napari_rosecdl.detection.arrays.box import pieces
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Units
from napari_rosecdl.detection.sky.trails.following import SHORTEST, follow
from napari_rosecdl.detection.sky.trails.glints import follow_glints, rows_of_glints
from napari_rosecdl.detection.sky.trails.radon import stretches
from napari_rosecdl.detection.sky.trails.ridges import CELL, HALO, RidgeMap
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Bools

TILE = (1024, 1024)
BINNINGS = (1, 4)
"""The first finds trails up to about 8 pixels wide, and the second up to 30."""
WORTH_FOLLOWING = 4.5
"""In standard deviations. A stretch seldom covers a whole trail, so it scores less."""
IN_VAIN = 10
"""After so many stretches in a row that lead to no trail, the weaker ones are left."""
BESIDE = 4
"""In pixels: so near to a line, evidence is that line's."""
IN_LINE = (2.5, 3)
"""Two trails are dashes of one if their ends lie within so many pixels of one line, which is no more than so many
times as long as they are together."""


def _covered(line: Trail, others: Iterable[Trail]) -> Bools:
    """For places along a line, whether they lie on another."""
    places = np.linspace(line.start, line.stop, int(line.length / CELL) + 1)
    covered = np.zeros(len(places), bool)
    for other in others:
        covered |= other.distance(places) < max(BESIDE, other.reach + 1)
    return covered


def _in_tile(units: Units, piece: Planes, _: None) -> list[tuple[int, Trail]]:
    """Each trail, in the tile's pixels, with the binning at which it was found."""
    found: list[tuple[int, Trail]] = []
    for binning in BINNINGS:
        ridges = RidgeMap(piece, 0, units, binning, max(piece.shape))
        if ridges.shape.min() < SHORTEST[0] / 4 or ridges.shape.max() < SHORTEST[0]:
            break
        seen, misses = [trail.mapped(1 / binning, np.zeros(2)) for _, trail in found], 0
        for strength, *ends in stretches(ridges.block(0, 0)[1].evidence, WORTH_FOLLOWING).tolist():
            stretch = Trail(CELL * np.array(ends[:2]), CELL * np.array(ends[2:]), strength)
            if (covered := _covered(stretch, seen)).any():
                evidence = ridges.evidence(np.linspace(stretch.start, stretch.stop, len(covered)))
                if evidence[~covered].sum() < WORTH_FOLLOWING * len(covered) ** 0.5:
                    continue
            line, trail = follow(ridges, stretch)
            if trail is not None and _covered(trail, seen).mean() < 0.5:
                found.append((binning, trail.mapped(binning, np.zeros(2))))
                misses = 0
            elif (misses := misses + 1) == IN_VAIN:
                break
            seen.append(trail or line)
        if binning == BINNINGS[0]:
            found += [(binning, row) for row in rows_of_glints(ridges)]
    return found


def _joined(trails: list[Trail]) -> list[Trail]:
    for (i, one), (j, other) in combinations(enumerate(trails), 2):
        ends = np.array([one.start, one.stop, other.start, other.stop])
        start, stop = ends[np.argsort(ends @ one.axes[0])[[0, -1]]]
        whole = one._replace(start=start, stop=stop, strength=float(np.hypot(one.strength, other.strength)))
        is_in_line = whole.distance(ends).max() < max(IN_LINE[0], one.width / 2)
        if is_in_line and whole.length < IN_LINE[1] * (one.length + other.length):
            return _joined([*trails[:i], whole, *trails[i + 1 : j], *trails[j + 1 :]])
    return trails


def find_trails(planes: Planes, units: Units, advance: Callable[[float], object]) -> dict[int, list[Trail]]:
    """For each plane that has any. `advance` is told each share of the work that is done."""
    wholes = map(planes.whole, range(len(planes)))
    boxes = [core.grown(HALO, HALO).clipped(whole) for whole in wholes for core in pieces(whole, TILE)]
    boxes = [box for box in boxes if planes.region_holds_any(box)]
    jobs, idle = ((planes.cut(box), None) for box in boxes), partial(advance, 0)
    found = []
    for box, own in zip(boxes, map_tiles(partial(_in_tile, units), jobs, idle), strict=True):
        found += [(box, binning, trail.mapped(1, np.array([box.top, box.left], float))) for binning, trail in own]
        advance(1 / len(boxes))
    trails: dict[int, list[Trail]] = {}
    for box, binning, trail in sorted(found, key=lambda row: (row[1], -row[2].strength)):
        idle()
        known = trails.setdefault(box.plane, [])
        if box.shape != planes.shape and _covered(trail, known).mean() < 0.5:
            ridges, part = RidgeMap(planes, box.plane, units, binning), trail.mapped(1 / binning, np.zeros(2))
            whole = follow_glints(ridges, part) if part.period else follow(ridges, part)[1]
            if whole is None:
                continue
            trail = whole.mapped(binning, np.zeros(2))
        if _covered(trail, known).mean() < 0.5:
            known.append(trail)
    return {plane: _joined(known) for plane, known in trails.items()}
