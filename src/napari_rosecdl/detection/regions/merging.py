"""From the basins of all tiles to one row per event."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.arrays.components import group_centres, highest_passes
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.regions.basins import Sums
from napari_rosecdl.detection.regions.columns import LINE_COLUMNS
from napari_rosecdl.detection.regions.regions import Points, Regions
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, allocating_kernel, helper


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


def _joined_bounds(leader: Ints, bounds: Ints, counted: Bools) -> Ints:
    joined = bounds.copy()
    for column, extreme in enumerate((np.minimum, np.maximum) * 2):
        extreme.at(joined[:, column], leader[counted], bounds[counted, column])
    return joined


def _middles(event: Ints, peak: Ints, weight: Ints, leaders: Ints) -> Ints:
    """For each event, its weighted basin nearest to their centre, or else its leader."""
    centre, weighted = group_centres(event, peak, weight), np.flatnonzero(weight)
    farthest_first = weighted[np.argsort(-np.hypot(*(peak[weighted] - centre[event[weighted]]).T), kind="stable")]
    middles = leaders.copy()
    middles[event[farthest_first]] = farthest_first
    return middles


def _lines(event: Ints, offset: Ints, moments: Sums, origin: Ints, step: int) -> Sums:
    """The `LINE_COLUMNS` of the bar that has each event's moments.

    `offset` is each basin's peak, from its event's `origin`, in cells.
    """
    (y, x), (n, sy, sx, yy, yx, xx) = offset.T, moments.T
    moved = n, sy + n * y, sx + n * x, yy + y * (2 * sy + n * y), yx + y * sx + x * sy + n * y * x
    area, *sums = (np.bincount(event, term, len(origin)) for term in (*moved, xx + x * (2 * sx + n * x)))
    y, x, yy, yx, xx = sums / np.maximum(area, 1)
    variances, axes = np.linalg.eigh(np.array([[yy - y * y, yx - y * x], [yx - y * x, xx - x * x]]).T)
    half = np.sqrt(3 * np.maximum(variances[:, 1:], 0))
    centre, along = origin + step * np.c_[y, x], step * half * axes[:, :, 1]
    return np.c_[centre - along, centre + along, step * area / (2 * half[:, 0] + 1)]


def _passes(tiles: list[Tile], scored: list[ScoredTile]) -> tuple[Ints, Floats]:
    """The pairs of basins that touch, within a tile or across a seam, and their saddles, from the highest down."""
    first = np.cumsum([0, *(len(part.basins.height) for part in scored)])
    found = [(part.basins.pairs + start, part.basins.saddle) for part, start in zip(scored, first, strict=False)]
    starting = {(tile.core.plane, tile.core.top, tile.core.left): i for i, tile in enumerate(tiles)}
    for i, (core, _) in enumerate(tiles):
        for corner, side in (((core.plane, core.bottom, core.left), 1), ((core.plane, core.top, core.right), 3)):
            if (j := starting.get(corner)) is not None:
                ours, theirs = scored[i].edges[side], scored[j].edges[side - 1]
                _, here, there = np.intersect1d(ours.at, theirs.at, return_indices=True)
                pairs = np.stack([ours.label[here] + first[i], theirs.label[there] + first[j]], axis=1)
                found.append(highest_passes(pairs, np.minimum(ours.score[here], theirs.score[there])))
    pairs, saddle = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(-saddle, kind="stable")
    return pairs[order], saddle[order]


def gather_events(
    tiles: list[Tile], scored: list[ScoredTile], context: Context, *, ridge_share: float = 0.3, long_atoms: float = 4
) -> Regions:
    """Join the basins of all tiles into events, strongest first.

    Peaks whose pass reaches `ridge_share` of the lower one form a ridge. From `long_atoms` on, that is one event.
    """
    dictionary, step, basins = context.dictionary, context.step, [part.basins for part in scored]
    tile = np.repeat(np.arange(len(tiles)), [len(part.height) for part in basins])
    cores = np.array([core for core, _ in tiles], np.int64)[tile]
    peak = np.concatenate([part.peak for part in basins]) * step + cores[:, [1, 3]]
    bounds = np.concatenate([part.bounds for part in basins]) * step + cores[:, [1, 1, 3, 3]]
    bounds = np.minimum(bounds, cores[:, [2, 2, 4, 4]])
    height, moments = (np.concatenate([getattr(part, name) for part in basins]) for name in ("height", "moments"))
    cue = np.concatenate([part.cue for part in scored])
    graph, length = (*_passes(tiles, scored), height, peak), float(max(dictionary.length, context.period))

    # Two peaks are one if their pass reaches this share of the lower, or if they are closer than so many atoms.
    # A fault in a lattice disturbs its neighbours too.
    peak_share = context.usage.blend(dense=0.65, isolated=0.9)
    apart = context.usage.blend(dense=0.14 + 0.1 * dictionary.lattice, isolated=0.65)
    apart *= max(min(dictionary.sides), context.period)
    single = _merge(np.arange(len(height)), *graph, peak_share, apart)
    ridge = _merge(single.copy(), *graph, ridge_share, 0.0)
    span = _joined_bounds(ridge, bounds, height >= ridge_share * height[ridge])
    is_long, is_line = np.hypot(span[:, 1] - span[:, 0], span[:, 3] - span[:, 2]) > long_atoms * length, cue == "line"
    is_joined = (is_long | is_line)[ridge]
    leader = np.where(is_joined, ridge, single)

    leaders = np.flatnonzero(leader == np.arange(len(leader)))
    leaders = leaders[np.argsort(-height[leaders], kind="stable")]
    rank = np.empty(len(leader), np.int64)
    rank[leaders] = np.arange(len(leaders))
    event, counted = rank[leader], height >= ridge_share * height[leader]
    cells = moments[:, 0].astype(np.int64) * step**dictionary.tuning.ndim
    area = np.bincount(event[counted], cells[counted], len(leaders)).astype(np.int64)
    joined = _joined_bounds(leader, bounds, counted)[leaders]
    # A long event is marked near its middle, on one of its higher peaks.
    middles = _middles(event, peak, cells * (height >= 0.7 * height[leader]) * is_joined, leaders)
    columns = {name: np.concatenate([part.columns[name] for part in scored])[leaders] for name in scored[0].columns}
    if is_line.any():
        line = _lines(event, (peak - peak[leader]) // step, moments * counted[:, None], peak[leaders], step)
        line[:, :4] = np.clip(line[:, :4], joined[:, [0, 2, 0, 2]], joined[:, [1, 3, 1, 3]] - 1)
        columns |= dict(zip(LINE_COLUMNS, np.where(is_line[leaders], line.T.round(2), np.nan), strict=True))
    owned = Points(tile, peak, event, height).where(counted)
    return Regions(cores[leaders, 0], peak[middles], height[leaders], area, joined, cue[leaders], columns, owned)
