"""Locally greedy coordinate descent (Moreau and Gramfort, DiCoDiLe), compiled.

The state is one map: the correlation of the residual with every atom at every position. Changing
a coordinate changes the map only within an atom's reach, by a slice of the atoms' Gram table.
Each round takes the best coordinate of every segment that no better one overlaps, then settles the
active coordinates among themselves, which costs a few look-ups each and no pass over the map.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Float, Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import LANES, load, repeated, store
from napari_rosecdl.engine.overlaps import RUNS, find_runs, key_of, settle, shrunk
from napari_rosecdl.engine.segments import Segments, is_unrivalled, make_stale, search
from napari_rosecdl.engine.sparse import Occurrences

SETTLING_SWEEPS = 8
"""More sweeps refine amplitudes that the next round's new coordinates would change anyway."""
MOST_OVERLAPS = 6_000_000
"""Denser codes are updated on the map, one by one: a list of their overlaps would fill the memory."""


class _Problem(NamedTuple):
    correlation: Floats
    gram: Floats
    padded: Floats
    """`gram` with zeros after each row, so that only the map's own edge needs a mask."""
    lam: Float
    positive: bool
    tolerance: float
    is_shared: bool
    """Whether other boxes read the map too."""


class _Pool(NamedTuple):
    """The active coordinates in the order of their keys, and room for more."""

    index: Ints  # type: ignore[assignment]
    """The atom, row and column of each, and the round in which it came."""
    amplitude: Floats


@helper
def _enlist(segments: Segments, reach_x: int, old: _Pool, active: int, now: int, pool: _Pool, keys: Ints) -> int:
    """Merge the segments' unrivalled coordinates with the active ones. Returns how many they are together."""
    count, n, best, (rows, columns) = 0, 0, segments.best, segments.value.shape
    for segment in range(rows * columns + 1):
        row, column = segment // columns, segment % columns
        is_known = row == rows
        if not is_known and not is_unrivalled(segments, row, column, reach_x):
            continue
        k, y, x = (0, 0, 0) if is_known else (best[row, column, 0], best[row, column, 1], best[row, column, 2])
        while n < active:
            key = key_of((old.index[n, 1] - segments.top) // segments.height, old.index[n, 2], segments.height)
            if key > key_of(row, x, segments.height):
                break
            is_known |= old.index[n, 0] == k and old.index[n, 1] == y and old.index[n, 2] == x
            for part in range(4):
                pool.index[count, part] = old.index[n, part]
            keys[count], pool.amplitude[count], count, n = key, old.amplitude[n], count + 1, n + 1
        if not is_known:
            pool.index[count, 0], pool.index[count, 1], pool.index[count, 2], pool.index[count, 3] = k, y, x, now
            keys[count], pool.amplitude[count], count = key_of(row, x, segments.height), 0, count + 1
    return count


@helper
def _oldest_first(index: Ints, count: int, tally: Ints, turns: Ints) -> None:
    """The strong coordinates came first, and settle first. A counting sort, with a `tally` for each round."""
    for now in range(len(tally)):
        tally[now] = 0
    for n in range(count):
        tally[index[n, 3] + 1] += 1
    for now in range(1, len(tally)):
        tally[now] += tally[now - 1]
    for n in range(count):
        turns[tally[index[n, 3]]] = n
        tally[index[n, 3]] += 1


@helper
def _apply(
    problem: _Problem, segments: Segments, pool: _Pool, change: Floats, is_settled: bool, maps: int
) -> tuple[int, bool]:
    """Update so many `maps`, and move the active coordinates to the front. Returns how many, and if any moved."""
    correlation, index, (_, height, width) = problem.correlation, pool.index, problem.correlation.shape
    reach_y, reach_x, kept, moved = problem.gram.shape[2] // 2, problem.gram.shape[3] // 2, 0, False
    for n in range(len(change)):
        k, y, x, amplitude, step = index[n, 0], index[n, 1], index[n, 2], pool.amplitude[n], change[n]
        energy = problem.gram[k, k, reach_y, reach_x]
        if not is_settled:
            step = shrunk(correlation[k, y, x] + energy * amplitude, problem.lam, energy, problem.positive) - amplitude
        # A change too small to matter is not worth a pass over the map.
        if abs(step) * energy > problem.tolerance / 2 or (step != 0 and (amplitude + step) * amplitude == 0):
            top, left = max(y - reach_y, 0), max(x - reach_x, 0)
            bottom, right = min(y + reach_y + 1, height), min(x + reach_x + 1, width)
            for j in range(maps):
                for row in range(top, bottom):
                    for at in range(left, right, LANES):
                        products = load(problem.padded, (k, j, row - y + reach_y, at - x + reach_x), LANES)
                        lanes = load(correlation, (j, row, at), width - at) - repeated(step) * products
                        store(correlation, (j, row, at), width - at, lanes)
            make_stale(segments, top, bottom, left, right)
            amplitude, moved = amplitude + step, True
        if amplitude != 0:
            index[kept, 0], index[kept, 1], index[kept, 2], index[kept, 3] = k, y, x, index[n, 3]
            pool.amplitude[kept], kept = amplitude, kept + 1
    return kept, moved


@kernel
def run_rounds(problem: _Problem, segments: Segments, pool: _Pool, rounds: int, sweeps: int) -> tuple[_Pool, int, bool]:
    """All in one kernel: between short ones, two threads would mostly wait for the interpreter."""
    correlation, gram, lam, positive = problem.correlation, problem.gram, problem.lam, problem.positive
    reach_x, kept, changed = gram.shape[3] // 2, len(pool.index), False
    for now in range(1, rounds + 1):
        search(correlation, segments, lam + problem.tolerance, positive)
        room, old = kept + segments.value.size, pool
        pool, keys = _Pool(np.empty((room, 4), np.int64), np.empty(room, np.float32)), np.empty(room, np.int64)
        count = _enlist(segments, reach_x, old, kept, now, pool, keys)
        runs, slope, change = (
            np.empty((count, RUNS), np.int64),
            np.empty(count, np.float32),
            np.empty(count, np.float32),
        )
        size = find_runs(keys, count, reach_x, runs)
        if size < MOST_OVERLAPS:
            for n in range(count):
                slope[n] = correlation[pool.index[n, 0], pool.index[n, 1], pool.index[n, 2]]
            turns, products = np.empty(count, np.int64), np.empty(size, np.float32)
            _oldest_first(pool.index, count, np.empty(now + 2, np.int64), turns)
            settle(pool.index, pool.amplitude, slope, gram, runs, turns, lam, positive, sweeps, products, change)
        is_read_again = now < rounds or size >= MOST_OVERLAPS or problem.is_shared
        kept, moved = _apply(problem, segments, pool, change, size < MOST_OVERLAPS, len(correlation) * is_read_again)
        if not moved:
            break
        changed = True
    return pool, kept, changed


def descend(
    correlation: Floats,
    is_open: Bools,
    gram: Floats,
    box: Ints,
    codes: Occurrences,
    lam: float,
    positive: bool,
    tolerance: float,
    rounds: int,
) -> tuple[Occurrences, bool]:
    """Improve the codes whose positions lie in `box` (top, bottom, left, right), starting from the given ones.

    Only the open rows take codes. Updates `correlation` in place, up to an atom's reach outside the box. Stops when no
    optimality condition is off by more than `tolerance`. Returns the codes, and whether anything changed.
    """
    segments = Segments.of(box, tuple(side // 2 + 1 for side in gram.shape[2:]), is_open)
    padded = np.zeros((*gram.shape[:3], gram.shape[3] + LANES), np.float32)
    padded[..., :-LANES] = gram
    is_shared = (segments.bottom - segments.top, segments.right - segments.left) != correlation.shape[1:]
    problem = _Problem(correlation, gram, padded, np.float32(lam), positive, float(tolerance), is_shared)
    order = np.lexsort((codes.index[:, 2], (codes.index[:, 1] - segments.top) // segments.height))
    start = _Pool(np.column_stack([codes.index[order], 0 * order]), codes.amplitude[order])
    (index, amplitude), kept, changed = run_rounds(problem, segments, start, rounds, SETTLING_SWEEPS)
    order = np.argsort(index[:kept, 3], kind="stable")
    return Occurrences(index[order, :3], amplitude[order]), changed
