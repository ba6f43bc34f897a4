"""Locally greedy coordinate descent (Moreau and Gramfort, DiCoDiLe), compiled.

The state is one map: the correlation of the residual with every atom at every position. Changing
a coordinate changes the map only within an atom's reach, by a slice of the atoms' Gram table.
Each round takes the best coordinate of every segment that no better one overlaps, then settles the
active coordinates among themselves, which costs a few look-ups each and no pass over the map.
"""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Float, Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import LANES, larger, largest, load, repeated, store
from napari_rosecdl.engine.overlaps import RUNS, find_runs, key_of, settle, shrunk
from napari_rosecdl.engine.sparse import Occurrences

SETTLING_SWEEPS = 8
"""More sweeps refine amplitudes that the next round's new coordinates would change anyway."""
MOST_OVERLAPS = 6_000_000
"""Denser codes are updated on the map, one by one: a list of their overlaps would fill the memory."""
SEGMENT_UNIT = 2 * LANES
"""A segment's rows are a multiple of this long."""
STALE = -1.0
"""Stands for the best value of a segment that must be searched again."""


@helper
def _search(
    correlation: Floats,
    is_open: Bools,
    box: Ints,
    side_y: int,
    side_x: int,
    least: float,
    sign: Float,
    value: Floats,
    best: Ints,
) -> None:
    """The largest correlation of each stale segment, and its atom, row and column if it exceeds `least`.

    With a `sign` of -1 a negative one counts too, and with 0 it does not.
    """
    for row in range(value.shape[0]):
        for column in range(value.shape[1]):
            if value[row, column] != STALE:
                continue
            top, left = box[0] + row * side_y, box[2] + column * side_x
            bottom = top + side_y if top + side_y < box[1] else box[1]
            while top < bottom and not is_open[top]:
                top += 1
            while top < bottom and not is_open[bottom - 1]:
                bottom -= 1
            right = left + side_x if left + side_x < box[3] else box[3]
            highest, best_k, best_x = np.float32(0), 0, left
            for k in range(len(correlation)):
                for x in range(left, right, LANES):
                    peaks = repeated(0)
                    for y in range(top, bottom):
                        lanes = load(correlation, (k, y, x), right - x)
                        peaks = larger(peaks, larger(lanes, repeated(sign) * lanes))
                    if largest(peaks) > highest:
                        highest, best_k, best_x = largest(peaks), k, x
            value[row, column] = highest if highest > least else 0
            for y in range(top, bottom if highest > least else top):
                lanes = load(correlation, (best_k, y, best_x), right - best_x)
                if largest(larger(lanes, repeated(sign) * lanes)) == highest:
                    while (
                        correlation[best_k, y, best_x] != highest and sign * correlation[best_k, y, best_x] != highest
                    ):
                        best_x += 1
                    best[row, column, 0], best[row, column, 1], best[row, column, 2] = best_k, y, best_x
                    break


@helper
def _is_unrivalled(value: Floats, best: Ints, row: int, column: int, reach_y: int, reach_x: int) -> bool:
    for n in range(9):
        i, j = row + n // 3 - 1, column + n % 3 - 1
        if 0 <= i < value.shape[0] and 0 <= j < value.shape[1] and value[i, j] > value[row, column]:
            apart_y, apart_x = abs(best[i, j, 1] - best[row, column, 1]), abs(best[i, j, 2] - best[row, column, 2])
            if 2 * apart_y <= reach_y and 2 * apart_x <= reach_x:
                return False
    return True


@helper
def _enlist(
    correlation: Floats,
    value: Floats,
    best: Ints,
    top: int,
    reach_y: int,
    reach_x: int,
    index: Ints,
    amplitude: Floats,
    active: int,
    now: int,
    pool: Ints,
    keys: Ints,
    held: Floats,
    slope: Floats,
) -> int:
    """Merge the segments' unrivalled coordinates with the active ones, which are in the order of their keys.

    A row of `index` or of `pool` is an atom, a row, a column, and the round in which it came.
    """
    count, n, is_active = 0, 0, False
    for segment in range(value.size + 1):
        row, column = segment // value.shape[1], segment % value.shape[1]
        is_last = segment == value.size
        if not is_last and not (value[row, column] > 0 and _is_unrivalled(value, best, row, column, reach_y, reach_x)):
            continue
        k, y, x = (0, 0, 0) if is_last else (best[row, column, 0], best[row, column, 1], best[row, column, 2])
        is_active = is_last
        while n < active:
            key = key_of((index[n, 1] - top) // (reach_y + 1), index[n, 2], reach_y)
            if key > key_of(row, x, reach_y):
                break
            is_active |= index[n, 0] == k and index[n, 1] == y and index[n, 2] == x
            for part in range(4):
                pool[count, part] = index[n, part]
            keys[count], held[count], count, n = key, amplitude[n], count + 1, n + 1
        if not is_active:
            pool[count, 0], pool[count, 1], pool[count, 2], pool[count, 3] = k, y, x, now
            keys[count], held[count], count = key_of(row, x, reach_y), 0, count + 1
    for n in range(count):
        slope[n] = correlation[pool[n, 0], pool[n, 1], pool[n, 2]]
    return count


@helper
def _apply(
    correlation: Floats,
    maps: int,
    gram: Floats,
    reach_x: int,
    box: Ints,
    side_x: int,
    value: Floats,
    pool: Ints,
    held: Floats,
    change: Floats,
    is_settled: bool,
    lam: Float,
    positive: bool,
    tolerance: float,
) -> tuple[int, bool]:
    """Update so many `maps`, and move the active coordinates to the front. Returns how many, and if any moved.

    The rows of `gram` end in zeros here, so that only the map's own edge needs a mask.
    """
    reach_y, width, kept, moved = gram.shape[2] // 2, correlation.shape[2], 0, False
    for n in range(len(change)):
        k, y, x = pool[n, 0], pool[n, 1], pool[n, 2]
        energy, amplitude = gram[k, k, reach_y, reach_x], held[n]
        step = (
            change[n]
            if is_settled
            else shrunk(correlation[k, y, x] + energy * amplitude, lam, energy, positive) - amplitude
        )
        # A change too small to matter is not worth a pass over the map.
        if abs(step) * energy > tolerance / 2 or (step != 0 and (amplitude + step) * amplitude == 0):
            top, left = y - reach_y if y > reach_y else 0, x - reach_x if x > reach_x else 0
            bottom = y + reach_y + 1 if y + reach_y < correlation.shape[1] else correlation.shape[1]
            right = x + reach_x + 1 if x + reach_x < width else width
            for j in range(maps):
                for row in range(top, bottom):
                    for at in range(left, right, LANES):
                        products = load(gram, (k, j, row - y + reach_y, at - x + reach_x), LANES)
                        lanes = load(correlation, (j, row, at), width - at) - repeated(step) * products
                        store(correlation, (j, row, at), width - at, lanes)
            for row in range((top - box[0]) // (reach_y + 1), (bottom - 1 - box[0]) // (reach_y + 1) + 1):
                for column in range((left - box[2]) // side_x, (right - 1 - box[2]) // side_x + 1):
                    if 0 <= row < value.shape[0] and 0 <= column < value.shape[1]:
                        value[row, column] = STALE
            amplitude, moved = amplitude + step, True
        if amplitude != 0:
            pool[kept, 0], pool[kept, 1], pool[kept, 2], pool[kept, 3] = k, y, x, pool[n, 3]
            held[kept], kept = amplitude, kept + 1
    return kept, moved


@helper
def _oldest_first(pool: Ints, count: int, tally: Ints, turns: Ints) -> None:
    """The strong coordinates came first, and settle first. A counting sort, with a `tally` for each round."""
    for now in range(len(tally)):
        tally[now] = 0
    for n in range(count):
        tally[pool[n, 3] + 1] += 1
    for now in range(1, len(tally)):
        tally[now] += tally[now - 1]
    for n in range(count):
        turns[tally[pool[n, 3]]] = n
        tally[pool[n, 3]] += 1


@kernel
def run_rounds(
    correlation: Floats,
    is_open: Bools,
    gram: Floats,
    padded: Floats,
    box: Ints,
    side_x: int,
    value: Floats,
    best: Ints,
    index: Ints,
    amplitude: Floats,
    lam: Float,
    positive: bool,
    tolerance: float,
    rounds: int,
    sweeps: int,
) -> tuple[Ints, Floats, int, bool]:
    """All in one kernel: between short ones, two threads would mostly wait for the interpreter."""
    reach_y, reach_x, kept, changed = gram.shape[2] // 2, gram.shape[3] // 2, len(index), False
    for now in range(1, rounds + 1):
        _search(correlation, is_open, box, reach_y + 1, side_x, lam + tolerance, np.float32(positive - 1), value, best)
        room = kept + value.size
        pool, runs, keys = np.empty((room, 4), np.int64), np.empty((room, RUNS), np.int64), np.empty(room, np.int64)
        held, slope = np.empty(room, np.float32), np.empty(room, np.float32)
        count = _enlist(
            correlation, value, best, box[0], reach_y, reach_x, index, amplitude, kept, now, pool, keys, held, slope
        )
        size, change = find_runs(keys, count, reach_x, runs), np.empty(count, np.float32)
        is_settled = size < MOST_OVERLAPS
        if is_settled:
            _oldest_first(pool, count, np.empty(now + 2, np.int64), keys)
            settle(pool, held, slope, gram, runs, keys, lam, positive, sweeps, np.empty(size, np.float32), change)
        # After the last round nobody reads the maps, unless they have other boxes.
        is_read = (
            now < rounds
            or not is_settled
            or (box[1] - box[0]) * (box[3] - box[2]) * len(correlation) < correlation.size
        )
        kept, moved = _apply(
            correlation,
            len(correlation) * is_read,
            padded,
            reach_x,
            box,
            side_x,
            value,
            pool,
            held,
            change,
            is_settled,
            lam,
            positive,
            tolerance,
        )
        index, amplitude, changed = pool, held, changed or moved
        if not moved:
            break
    return index, amplitude, kept, changed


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

    Only the rows that are open take codes; the others come at least an atom's reach at a time.
    Updates `correlation` in place, up to an atom's reach outside the box. Stops when no optimality
    condition is off by more than `tolerance`. Returns the codes, and whether anything changed.
    """
    (top, bottom, left, right), side_y = box.tolist(), gram.shape[2] // 2 + 1
    side_x = (gram.shape[3] // 2 // SEGMENT_UNIT + 1) * SEGMENT_UNIT
    value = np.full((-((top - bottom) // side_y), -((left - right) // side_x)), STALE, np.float32)
    best, padded = np.empty((*value.shape, 3), np.int64), np.zeros((*gram.shape[:3], gram.shape[3] + LANES), np.float32)
    padded[..., :-LANES] = gram
    order = np.lexsort((codes.index[:, 2], (codes.index[:, 1] - top) // side_y))
    start = np.column_stack([codes.index[order], 0 * order]), codes.amplitude[order]
    pool, held, kept, changed = run_rounds(
        correlation,
        is_open,
        gram,
        padded,
        box,
        side_x,
        value,
        best,
        *start,
        np.float32(lam),
        positive,
        tolerance,
        rounds,
        SETTLING_SWEEPS,
    )
    order = np.argsort(pool[:kept, 3], kind="stable")
    return Occurrences(pool[order, :3], held[order]), changed
