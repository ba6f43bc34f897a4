"""Locally greedy coordinate descent (Moreau and Gramfort, DiCoDiLe), compiled.

The state is one map: the correlation of the residual with every atom at every position. Changing
a coordinate changes the map only within an atom's reach, by a slice of the atoms' Gram table.
Each round takes the best coordinate of every segment that no better one overlaps, then settles the
active coordinates among themselves, which costs a few look-ups each and no pass over the map.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel

SETTLING_SWEEPS = 8
"""More sweeps refine amplitudes that the next round's new coordinates would change anyway."""
MOST_OVERLAPS = 4e6
"""Denser codes are updated on the map, one by one: a list of their overlaps would fill the memory."""
SEGMENT_UNIT = 32
"""A segment's rows are a multiple of this long: what is left over runs off the vector units."""


@kernel
def _shrink(value: float, lam: float, positive: bool) -> float:
    if value > lam:
        return value - lam
    return value + lam if value < -lam and not positive else 0.0


@kernel
def _subtract(correlation: Floats, gram: Floats, k: int, y: int, x: int, change: float) -> None:
    reach_y, reach_x = gram.shape[2] // 2, gram.shape[3] // 2
    top, left = max(y - reach_y, 0), max(x - reach_x, 0)
    rows = min(y + reach_y + 1, correlation.shape[1]) - top
    columns = np.uint64(min(x + reach_x + 1, correlation.shape[2]) - left)
    # Unsigned indices spare numba the check for negative ones, which would stop it vectorising.
    start, offset, factor = np.uint64(left), np.uint64(left - x + reach_x), np.float32(change)
    for j in range(len(correlation)):
        for row in range(rows):
            target, source = np.uint64(top + row), np.uint64(top + row - y + reach_y)
            for column in range(columns):
                correlation[j, target, start + column] -= factor * gram[k, j, source, offset + column]


@kernel
def _strongest(correlation: Floats, top: int, bottom: int, left: int, right: int, positive: bool) -> tuple[Any, ...]:
    """Atom, row and column of a segment's largest correlation."""
    # The bits of non-negative floats sort as integers do, and an integer maximum vectorises.
    bits, kept = correlation.view(np.int32), np.int32(-1 if positive else 0x7FFFFFFF)
    best, best_k, best_y = np.int32(-1), 0, np.int64(top)
    for k in range(len(correlation)):
        for y in range(np.uint64(top), np.uint64(bottom)):
            peak = np.int32(-1)
            for x in range(np.uint64(left), np.uint64(right)):
                peak = max(peak, np.int32(bits[k, y, x] & kept))
            if peak > best:
                best, best_k, best_y = peak, k, np.int64(y)
    for x in range(left, right):
        if bits[best_k, best_y, x] & kept == best:
            return best_k, best_y, x
    return best_k, best_y, left


@kernel
def _is_unrivalled(value: Floats, best: Ints, row: int, column: int, reach_y: int, reach_x: int) -> bool:
    for i in range(max(row - 1, 0), min(row + 2, value.shape[0])):
        for j in range(max(column - 1, 0), min(column + 2, value.shape[1])):
            if value[i, j] > value[row, column]:
                apart_y, apart_x = abs(best[i, j, 1] - best[row, column, 1]), abs(best[i, j, 2] - best[row, column, 2])
                if 2 * apart_y <= reach_y and 2 * apart_x <= reach_x:
                    return False
    return True


@kernel
def overlaps(index: Ints, gram: Floats) -> tuple[Ints, Ints, Floats]:
    """Who overlaps whom, and their inner products, as compressed rows."""
    reach_y, reach_x = gram.shape[2] // 2, gram.shape[3] // 2
    cell_y, cell_x = index[:, 1] // (reach_y + 1), index[:, 2] // (reach_x + 1)
    cell_y, cell_x = cell_y - cell_y.min() + 1, cell_x - cell_x.min() + 1
    first, following = np.full((cell_y.max() + 2, cell_x.max() + 2), -1), np.empty(len(index), np.int64)
    crowd = np.zeros(first.shape, np.int64)
    for n in range(len(index)):
        following[n], first[cell_y[n], cell_x[n]] = first[cell_y[n], cell_x[n]], n
        crowd[cell_y[n], cell_x[n]] += 1
    room = 0
    for n in range(len(index)):
        for i in range(cell_y[n] - 1, cell_y[n] + 2):
            room += crowd[i, cell_x[n] - 1] + crowd[i, cell_x[n]] + crowd[i, cell_x[n] + 1]
    starts, others, products = np.zeros(len(index) + 1, np.int64), np.empty(room, np.int64), np.empty(room, np.float32)
    used = 0
    for n in range(len(index)):
        for i in range(cell_y[n] - 1, cell_y[n] + 2):
            for j in range(cell_x[n] - 1, cell_x[n] + 2):
                m = first[i, j]
                while m >= 0:
                    dy, dx = index[m, 1] - index[n, 1], index[m, 2] - index[n, 2]
                    if abs(dy) <= reach_y and abs(dx) <= reach_x:
                        others[used], products[used] = m, gram[index[n, 0], index[m, 0], dy + reach_y, dx + reach_x]
                        used += 1
                    m = following[m]
        starts[n + 1] = used
    return starts, others, products


@kernel
def settle(
    index: Ints, amplitude: Floats, slope: Floats, gram: Floats, lam: float, positive: bool, sweeps: int
) -> None:
    """Cyclic descent over the given coordinates alone. `slope` is their correlation with the residual."""
    if len(index) == 0:
        return
    starts, others, products = overlaps(index, gram)
    for _ in range(sweeps):
        for n in range(len(index)):
            energy = gram[index[n, 0], index[n, 0], gram.shape[2] // 2, gram.shape[3] // 2]
            settled = np.float32(_shrink(slope[n] + energy * amplitude[n], lam, positive) / max(energy, 1e-30))
            change, amplitude[n] = settled - amplitude[n], settled
            if change != 0:
                for entry in range(starts[n], starts[n + 1]):
                    slope[others[entry]] -= change * products[entry]


@kernel
def _apply(
    correlation: Floats, gram: Floats, at: Ints, change: float, stale: Bools, box: Ints, side_y: int, side_x: int
) -> None:
    _subtract(correlation, gram, at[0], at[1], at[2], change)
    reach_y, reach_x, y, x = gram.shape[2] // 2, gram.shape[3] // 2, at[1] - box[0], at[2] - box[2]
    for row in range(max(y - reach_y, 0) // side_y, min((y + reach_y) // side_y + 1, stale.shape[0])):
        for column in range(max(x - reach_x, 0) // side_x, min((x + reach_x) // side_x + 1, stale.shape[1])):
            stale[row, column] = True


@kernel
def descend(
    correlation: Floats,
    gram: Floats,
    box: Ints,
    index: Ints,
    amplitude: Floats,
    lam: float,
    positive: bool,
    tolerance: float,
    rounds: int,
) -> tuple[Ints, Floats, bool]:
    """Improve the codes whose positions lie in `box` (top, bottom, left, right), starting from the given ones.

    Updates `correlation` in place, up to an atom's reach outside the box. Stops when no optimality
    condition is off by more than `tolerance`. Returns the codes, and whether anything changed.
    """
    reach_y, reach_x = gram.shape[2] // 2, gram.shape[3] // 2
    side_y, side_x = reach_y + 1, (reach_x // SEGMENT_UNIT + 1) * SEGMENT_UNIT
    shape = (-(-(box[1] - box[0]) // side_y), -(-(box[3] - box[2]) // side_x))
    stale, value = np.ones(shape, np.bool_), np.zeros(shape, np.float32)
    best = np.zeros((shape[0], shape[1], 3), np.int64)
    changed = False
    for _ in range(rounds):
        for row in range(shape[0]):
            for column in range(shape[1]):
                if stale[row, column]:
                    top, left = box[0] + row * side_y, box[2] + column * side_x
                    bottom, right = min(top + side_y, box[1]), min(left + side_x, box[3])
                    k, y, x = _strongest(correlation, top, bottom, left, right, positive)
                    best[row, column, 0], best[row, column, 1], best[row, column, 2] = k, y, x
                    value[row, column] = correlation[k, y, x] if positive else abs(correlation[k, y, x])
                    stale[row, column] = False

        count = len(index)
        pool, held = np.empty((count + value.size, 3), np.int64), np.zeros(count + value.size, np.float32)
        is_active = np.zeros(shape, np.bool_)
        for n in range(count):
            k, y, x = index[n, 0], index[n, 1], index[n, 2]
            pool[n, 0], pool[n, 1], pool[n, 2], held[n] = k, y, x, amplitude[n]
            row, column = (y - box[0]) // side_y, (x - box[2]) // side_x
            if best[row, column, 0] == k and best[row, column, 1] == y and best[row, column, 2] == x:
                is_active[row, column] = True
        for row in range(shape[0]):
            for column in range(shape[1]):
                is_new = value[row, column] > lam + tolerance and not is_active[row, column]
                if is_new and _is_unrivalled(value, best, row, column, reach_y, reach_x):
                    for axis in range(3):
                        pool[count, axis] = best[row, column, axis]
                    count += 1

        slope, settled = np.empty(count, np.float32), held[:count].copy()
        for n in range(count):
            slope[n] = correlation[pool[n, 0], pool[n, 1], pool[n, 2]]
        density = count / ((box[1] - box[0]) * (box[3] - box[2]))
        is_sparse = count * density * gram[0, 0].size < MOST_OVERLAPS
        if is_sparse:
            settle(pool[:count], settled, slope, gram, lam, positive, SETTLING_SWEEPS)

        kept, moved = 0, False
        for n in range(count):
            energy = gram[pool[n, 0], pool[n, 0], reach_y, reach_x]
            if not is_sparse:
                pull = correlation[pool[n, 0], pool[n, 1], pool[n, 2]] + energy * held[n]
                settled[n] = _shrink(pull, lam, positive) / max(energy, 1e-30)
            change = settled[n] - held[n]
            # A change too small to matter is not worth a pass over the map.
            if abs(change) * energy > tolerance / 2 or (change != 0 and settled[n] * held[n] == 0):
                _apply(correlation, gram, pool[n], change, stale, box, side_y, side_x)
                held[n], moved = settled[n], True
            if held[n] != 0:
                pool[kept, 0], pool[kept, 1], pool[kept, 2], held[kept] = pool[n, 0], pool[n, 1], pool[n, 2], held[n]
                kept += 1
        index, amplitude = pool[:kept].copy(), held[:kept].copy()
        if not moved:
            break
        changed = True
    return index, amplitude, changed
