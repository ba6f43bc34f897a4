"""From the basins of all tiles to one row per event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.dictionary.tile_coder import score_step
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.normal.scoring import CUE_NAMES
from napari_rosecdl.detection.regions.basins import Sums, highest_passes
from napari_rosecdl.detection.regions.tile_scorer import Edge, ScoredTile
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, allocating_kernel, helper

ONE_PEAK = (0.65, 0.9)
"""Peaks whose pass reaches this share of the lower one are one peak, among overlapping and among isolated atoms."""
ONE_RIDGE = 0.3
"""Peaks whose pass reaches this share of the lower one may be stretches of one long event."""
APART = (0.14, 0.65)
"""In atoms: two events cannot stand closer, where the atoms overlap and where they are isolated."""
LONG = 4
"""In atoms: a ridge this long is one event, and not a few neighbours."""
MIDDLE = 0.7
"""A long event is marked near its middle, on a peak of at least this share of its highest."""


class Owners(NamedTuple):
    """Of one tile's basins."""

    peak: Ints
    """On the grid of the tile's core."""
    event: Ints
    """The one in whose extent it lies, or -1."""


class Events(NamedTuple):
    """Strongest first. Positions are in pixels."""

    plane: Ints
    peak: Ints
    score: Floats
    area: Ints
    bounds: Ints
    cue: Ints
    line: Sums
    """`(n, 5)`: y and x of one end, y and x of the other, and the width. NaN for an event that is no line."""
    channel: Ints
    """Of a signal: the one that raised it."""
    owners: list[Owners]
    """For each tile."""


@helper
def _root(parent: Ints, n: int) -> int:
    while parent[n] != n:
        parent[n] = parent[parent[n]]
        n = parent[n]
    return n


@needed_after_solver("i8[::1], i8[:, ::1], f4[::1], f4[::1], i8[:, ::1], f8, f8")
@allocating_kernel
def _merge(parent: Ints, pairs: Ints, saddle: Floats, height: Floats, peak: Ints, share: float, near: float) -> Ints:
    """Join groups from the highest pass down, and make each basin's `parent` the highest one of its group."""
    for edge in range(len(pairs)):
        high, low = _root(parent, pairs[edge, 0]), _root(parent, pairs[edge, 1])
        if height[high] < height[low] or (height[high] == height[low] and high > low):
            high, low = low, high
        down, across = peak[high, 0] - peak[low, 0], peak[high, 1] - peak[low, 1]
        if saddle[edge] >= share * height[low] or down * down + across * across < near * near:
            parent[low] = high
    for n in range(len(parent)):
        parent[n] = _root(parent, n)
    return parent


def _seams(tiles: list[Tile], scored: list[ScoredTile], first: Ints) -> list[tuple[Ints, Floats]]:
    starting = {(tile.core.plane, tile.core.top, tile.core.left): i for i, tile in enumerate(tiles)}

    def passes(i: int, ours: Edge, j: int, theirs: Edge) -> tuple[Ints, Floats]:
        _, here, there = np.intersect1d(ours.at, theirs.at, return_indices=True)
        pairs = np.stack([ours.label[here] + first[i], theirs.label[there] + first[j]], axis=1)
        return highest_passes(pairs, np.minimum(ours.score[here], theirs.score[there]))

    found = []
    for i, (core, _) in enumerate(tiles):
        for corner, side in (((core.plane, core.bottom, core.left), 1), ((core.plane, core.top, core.right), 3)):
            if (j := starting.get(corner)) is not None:
                found.append(passes(i, scored[i].edges[side], j, scored[j].edges[side - 1]))
    return found


def _group_bounds(leader: Ints, bounds: Ints, counted: Bools) -> Ints:
    joined = bounds.copy()
    for column, extreme in enumerate((np.minimum, np.maximum) * 2):
        extreme.at(joined[:, column], leader[counted], bounds[counted, column])
    return joined


def _middles(event: Ints, peak: Ints, weight: Ints, leaders: Ints) -> Ints:
    """For each event, its weighted basin nearest to their centre, or else its leader."""
    total = np.maximum(np.bincount(event, weight), 1)
    centre = np.stack([np.bincount(event, weight * along) / total for along in peak.T], axis=1)
    weighted = np.flatnonzero(weight)
    farthest_first = weighted[np.argsort(-np.hypot(*(peak[weighted] - centre[event[weighted]]).T), kind="stable")]
    middles = leaders.copy()
    middles[event[farthest_first]] = farthest_first
    return middles


def _lines(event: Ints, offset: Ints, moments: Sums, origin: Ints, step: int) -> Sums:
    """The bar that has each event's moments. `offset` is each basin's peak, from its event's `origin`, in cells."""
    (y, x), (n, sy, sx, yy, yx, xx) = offset.T, moments.T
    moved = n, sy + n * y, sx + n * x, yy + y * (2 * sy + n * y), yx + y * sx + x * sy + n * y * x
    area, *sums = (np.bincount(event, term, len(origin)) for term in (*moved, xx + x * (2 * sx + n * x)))
    y, x, yy, yx, xx = sums / np.maximum(area, 1)
    variances, axes = np.linalg.eigh(np.array([[yy - y * y, yx - y * x], [yx - y * x, xx - x * x]]).T)
    half = np.sqrt(3 * np.maximum(variances[:, 1:], 0))
    centre, along = origin + step * np.c_[y, x], step * half * axes[:, :, 1]
    return np.c_[centre - along, centre + along, step * area / (2 * half[:, 0] + 1)]


def gather_events(tiles: list[Tile], scored: list[ScoredTile], context: Context) -> Events:
    dictionary = context.dictionary
    step, basins = score_step(dictionary), [part.basins for part in scored]
    counts = [len(part.height) for part in basins]
    first, cores = np.cumsum([0, *counts]), np.repeat(np.array([tile.core for tile in tiles], np.int64), counts, axis=0)
    peak = np.concatenate([part.peak for part in basins]) * step + cores[:, [1, 3]]
    bounds = np.concatenate([part.bounds for part in basins]) * step + cores[:, [1, 1, 3, 3]]
    bounds = np.minimum(bounds, cores[:, [2, 2, 4, 4]])
    height, cue = np.concatenate([part.height for part in basins]), np.concatenate([part.cue for part in scored])
    passes = [(part.pairs + start, part.saddle) for part, start in zip(basins, first, strict=False)] + _seams(
        tiles, scored, first
    )
    pairs, saddle = (np.concatenate(column) for column in zip(*passes, strict=True))
    order = np.argsort(-saddle, kind="stable")
    graph, length = (pairs[order], saddle[order], height, peak), float(max(dictionary.length, context.period))
    apart = context.usage.blend(*APART) * (length if dictionary.is_signal else min(dictionary.size))

    single = _merge(np.arange(len(height)), *graph, context.usage.blend(*ONE_PEAK), apart)
    ridge = _merge(single.copy(), *graph, ONE_RIDGE, 0.0)
    span = _group_bounds(ridge, bounds, height >= ONE_RIDGE * height[ridge])
    is_long = np.hypot(span[:, 1] - span[:, 0], span[:, 3] - span[:, 2]) > LONG * length
    is_joined = (is_long | (cue == CUE_NAMES.index("line")))[ridge]
    leader = np.where(is_joined, ridge, single)

    counted = height >= ONE_RIDGE * height[leader]
    leaders = np.flatnonzero(leader == np.arange(len(leader)))
    leaders = leaders[np.argsort(-height[leaders], kind="stable")]
    rank = np.empty(len(leader), np.int64)
    rank[leaders] = np.arange(len(leaders))
    moments = np.concatenate([part.moments for part in basins])
    cells = moments[:, 0].astype(np.int64) * (step if dictionary.is_signal else step**2)
    area = np.bincount(rank[leader[counted]], cells[counted], len(leaders)).astype(np.int64)
    of_basin = np.split(np.where(counted, rank[leader], -1), first[1:-1])
    owners = [Owners(part.peak, own) for part, own in zip(basins, of_basin, strict=True)]
    joined = _group_bounds(leader, bounds, counted)[leaders]
    middles = _middles(rank[leader], peak, cells * (height >= MIDDLE * height[leader]) * is_joined, leaders)
    line = _lines(rank[leader], (peak - peak[leader]) // step, moments * counted[:, None], peak[leaders], step)
    line[:, :4] = np.clip(line[:, :4], joined[:, [0, 2, 0, 2]], joined[:, [1, 3, 1, 3]] - 1)
    line[cue[leaders] != CUE_NAMES.index("line")] = np.nan
    channel = np.concatenate([part.channel for part in scored])[leaders]
    return Events(cores[leaders, 0], peak[middles], height[leaders], area, joined, cue[leaders], line, channel, owners)
