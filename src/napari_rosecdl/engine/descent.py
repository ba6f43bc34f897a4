"""Locally greedy coordinate descent (Moreau and Gramfort, DiCoDiLe), compiled.

The state is one map: the correlation of the residual with every atom at every position. Changing
a coordinate changes the map only within an atom's reach, by a slice of the atoms' Gram table.
Each round takes the best coordinate of every segment that no better one overlaps, then settles the
active coordinates among themselves, which costs a few look-ups each and no pass over the map.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Float, Floats, Ints, allocating_kernel, helper
from napari_rosecdl.engine.lanes import LANES, load, multiply_add, repeated, store
from napari_rosecdl.engine.overlaps import RUNS, SLACK, address, find_runs, key_of, origin, settle, shrunk, table_of
from napari_rosecdl.engine.segments import Segments, is_unrivalled, make_stale, search
from napari_rosecdl.engine.sparse import Occurrences

SETTLING_SWEEPS = 8
"""More sweeps refine amplitudes that the next round's new coordinates would change anyway."""
MOST_OVERLAPS = 6_000_000
"""Denser codes are updated on the map, one by one: a list of their overlaps would fill the memory."""
CACHED_VALUES, LEAST_ROWS = 3200, 8
"""So many of the map, and as many of the Gram table, leave room in a core's first cache."""


class _Problem(NamedTuple):
    correlation: Floats
    gram: Floats
    flat: Floats
    """`correlation` along one axis."""
    table: Floats
    """With its zeros after each row of `gram`, only the map's own edge needs a mask."""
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
def _subtract(problem: _Problem, k: int, y: int, x: int, step: float, first_row: int, last_row: int) -> None:
    """Take a change of one coordinate off these rows of the map."""
    (maps, height, width), (_, _, rows, columns) = problem.correlation.shape, problem.gram.shape
    reach_y, reach_x, stride, factor = rows // 2, columns // 2, maps * maps * (columns + LANES), repeated(-step)
    top, bottom = max(y - reach_y, first_row), min(y + reach_y + 1, last_row)
    left, right = max(x - reach_x, 0), min(x + reach_x + 1, width)
    whole = min(right - left + LANES - 1, width - left) // LANES * LANES
    rest, flat, table = right - left - whole, problem.flat, problem.table
    for j in range(maps):
        at = (j * height + top) * width + left
        source = origin(problem.gram, k, y, x) + address(problem.gram, j, top, left)
        for _ in range(top, bottom):
            for n in range(0, whole, LANES):
                lanes = multiply_add(factor, load(table, source + n, LANES), load(flat, at + n, LANES))
                store(flat, at + n, LANES, lanes)
            if rest > 0:
                lanes = multiply_add(factor, load(table, source + whole, LANES), load(flat, at + whole, rest))
                store(flat, at + whole, rest, lanes)
            at, source = at + width, source + stride


@helper
def _choose(problem: _Problem, segments: Segments, pool: _Pool, change: Floats, is_settled: bool) -> bool:
    """Leave in `change` what is worth a pass over the map, and make it at once unless it `is_settled`."""
    correlation, index, (_, height, width) = problem.correlation, pool.index, problem.correlation.shape
    reach_y, reach_x, moved = problem.gram.shape[2] // 2, problem.gram.shape[3] // 2, False
    for n in range(len(change)):
        k, y, x, amplitude, step = index[n, 0], index[n, 1], index[n, 2], pool.amplitude[n], change[n]
        energy, change[n] = problem.gram[k, k, reach_y, reach_x], 0
        if not is_settled:
            step = shrunk(correlation[k, y, x] + energy * amplitude, problem.lam, energy, problem.positive) - amplitude
        if abs(step) * energy > problem.tolerance / 2 or (step != 0 and (amplitude + step) * amplitude == 0):
            top, left = max(y - reach_y, 0), max(x - reach_x, 0)
            make_stale(segments, top, min(y + reach_y + 1, height), left, min(x + reach_x + 1, width))
            pool.amplitude[n], moved = amplitude + step, True
            if is_settled:
                change[n] = step
            else:
                _subtract(problem, k, y, x, step, top, height)
    return moved


@helper
def _update_map(problem: _Problem, segments: Segments, index: Ints, keys: Ints, change: Floats) -> None:
    """Strip by strip, so that each change finds in the cache the rows that its neighbour has just changed."""
    (maps, height, _), band, first, last = problem.correlation.shape, segments.height, 0, 0
    rows = max(CACHED_VALUES // (maps * problem.gram.shape[3]), LEAST_ROWS)
    for top in range(max(segments.top - band + 1, 0), min(segments.bottom + band - 1, height), rows):
        bottom = min(top + rows, height)
        while first < len(change) and keys[first] < key_of((top - band + 1 - segments.top) // band, 0, band):
            first += 1
        while last < len(change) and keys[last] < key_of((bottom + band - 2 - segments.top) // band + 1, 0, band):
            last += 1
        for n in range(first, last):
            if change[n] != 0:
                _subtract(problem, index[n, 0], index[n, 1], index[n, 2], change[n], top, bottom)


@helper
def _drop_zeros(pool: _Pool, count: int) -> int:
    kept = 0
    for n in range(count):
        for part in range(4):
            pool.index[kept, part] = pool.index[n, part]
        pool.amplitude[kept] = pool.amplitude[n]
        kept += pool.amplitude[n] != 0
    return kept


@allocating_kernel
def run_rounds(problem: _Problem, segments: Segments, pool: _Pool, rounds: int, sweeps: int) -> tuple[_Pool, int, bool]:
    """All in one kernel: between short ones, two threads would mostly wait for the interpreter."""
    correlation, gram, lam, positive = problem.correlation, problem.gram, problem.lam, problem.positive
    table, reach_x, kept, changed = problem.table, gram.shape[3] // 2, len(pool.index), False
    for now in range(1, rounds + 1):
        search(correlation, segments, lam + problem.tolerance, positive)
        room, old = kept + segments.value.size, pool
        pool, keys = _Pool(np.empty((room, 4), np.int64), np.empty(room, np.float32)), np.empty(room, np.int64)
        count = _enlist(segments, reach_x, old, kept, now, pool, keys)
        runs, slope = np.empty((count, RUNS), np.int64), np.empty(count, np.float32)
        change = np.empty(count + SLACK, np.float32)
        size = find_runs(keys, count, reach_x, runs)
        if size < MOST_OVERLAPS:
            for n in range(count):
                slope[n] = correlation[pool.index[n, 0], pool.index[n, 1], pool.index[n, 2]]
            turns, products = np.empty(count, np.int64), np.empty(size + SLACK, np.float32)
            _oldest_first(pool.index, count, np.empty(now + 2, np.int64), turns)
            settle(pool.index, pool.amplitude, slope, gram, table, runs, turns, lam, positive, sweeps, products, change)
        change = change[:count]
        moved = _choose(problem, segments, pool, change, size < MOST_OVERLAPS)
        if now < rounds or problem.is_shared:
            _update_map(problem, segments, pool.index, keys, change)
        kept = _drop_zeros(pool, count)
        if not moved:
            break
        changed = True
    return pool, kept, changed


def descend(
    correlation: Floats,
    gram: Floats,
    segments: Segments,
    codes: Occurrences,
    lam: float,
    positive: bool,
    tolerance: float,
    rounds: int,
) -> tuple[Occurrences, bool]:
    """Improve the codes whose positions the `segments` cover, starting from the given ones.

    Updates `correlation` in place, up to an atom's reach outside them. Stops when no optimality condition is off by
    more than `tolerance`. Returns the codes, and whether anything changed.
    """
    is_shared = (segments.bottom - segments.top, segments.right - segments.left) != correlation.shape[1:]
    arrays = correlation, gram, correlation.reshape(-1), table_of(gram)
    problem = _Problem(*arrays, np.float32(lam), positive, float(tolerance), is_shared)
    order = np.lexsort((codes.index[:, 2], (codes.index[:, 1] - segments.top) // segments.height))
    start = _Pool(np.column_stack([codes.index[order], 0 * order]), codes.amplitude[order])
    (index, amplitude), kept, changed = run_rounds(problem, segments, start, rounds, SETTLING_SWEEPS)
    order = np.argsort(index[:kept, 3], kind="stable")
    return Occurrences(index[order, :3], amplitude[order]), changed
