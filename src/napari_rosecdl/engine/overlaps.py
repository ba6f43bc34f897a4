"""Which occurrences overlap, and settling their amplitudes among themselves with no pass over the image.

Occurrences are kept in bands one atom high, and from left to right in each. Those that can overlap one of them are then
three runs of the list: in the band above, in its own, and in the band below.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_rosecdl.engine.kernel import Float, Floats, Ints, helper, shared_kernel
from napari_rosecdl.engine.lanes import LANES, leading, load, multiply_add, repeated, total
from napari_rosecdl.engine.sparse import Occurrences

BAND = 1 << 40
"""How far the keys of one band lie from those of the next."""
RUNS = 7
"""Columns of the table of runs: three starts and stops, and one in which `settle` keeps the addresses."""
SLACK = 2 * LANES
"""How far `settle` reads beyond the end of a run."""


def _key(band: Any, column: Any, height: int) -> Any:
    """Atoms of one row reach no other, so their bands are put further apart."""
    return band * BAND * (1 + (height == 1)) + column


key_of = helper(_key)


@shared_kernel
def find_runs(keys: Ints, count: int, reach_x: int, runs: Ints) -> int:
    """Fill `runs` with the start and the stop of the three runs of each of `count` sorted keys. Returns their total."""
    size = 0
    for side in range(6):
        m, offset = 0, (side // 2 - 1) * BAND + (reach_x + 1 if side % 2 else -reach_x)
        for n in range(count):
            while m < count and keys[m] < keys[n] + offset:
                m += 1
            runs[n, side] = m
            size += m if side % 2 else -m
    return size


def in_bands(codes: Occurrences, size: tuple[int, ...]) -> tuple[Ints, Occurrences, Ints, int]:
    """The order that sorts them, the sorted codes, their runs, and those runs' total."""
    keys, runs = (
        _key(codes.index[:, 1] // size[0], codes.index[:, 2], size[0]),
        np.empty((len(codes.index), RUNS), np.int64),
    )
    order = np.argsort(keys, kind="stable")
    return order, codes.where(order), runs, find_runs(keys[order], len(keys), size[1] - 1, runs)


def table_of(gram: Floats) -> Floats:
    """`gram` along one axis, by row, atom, other atom and column, with `LANES` zeros after the columns."""
    count, _, rows, columns = gram.shape
    table = np.zeros((rows, count, count, columns + LANES), np.float32)
    table[..., :columns] = gram.transpose(2, 0, 1, 3)
    return table.reshape(-1)


@helper
def address(gram: Floats, k: int, y: int, x: int) -> int:
    """An occurrence's part of a place in the table."""
    return (y * len(gram) * len(gram) + k) * (gram.shape[3] + LANES) + x


@helper
def origin(gram: Floats, k: int, y: int, x: int) -> int:
    """With another's address, this gives the place of their inner product."""
    return address(gram, k * len(gram), gram.shape[2] // 2 - y, gram.shape[3] // 2 - x)


@helper
def overlap(table: Floats, at: int) -> float:
    """Of two occurrences in one run. If their rows lie too far apart, so does the place, and the last zero is read."""
    last = np.uint64(len(table) - 1)
    return table[np.uint64(at) if np.uint64(at) < last else last]


@helper
def shrunk(pull: float, lam: Float, energy: float, positive: bool) -> np.float32:
    """The best amplitude of an atom of this energy, given its correlation with all that the others leave."""
    excess = pull - lam if pull > lam else pull + lam if pull < -lam and not positive else np.float32(0)
    return np.float32(excess / (energy + np.float32(1e-30)))


@shared_kernel
def settle(
    index: Ints,
    amplitude: Floats,
    slope: Floats,
    gram: Floats,
    table: Floats,
    runs: Ints,
    turns: Ints,
    lam: Float,
    positive: bool,
    sweeps: int,
    products: Floats,
    change: Floats,
) -> None:
    """Cyclic descent over these coordinates alone, whose `slope` is their correlation with the residual.

    They take their `turns` in a given order. Fills `change` with what each amplitude gains. `change` has room for them
    all, `products` for the runs' total, and both for `SLACK` more.
    """
    used, count = np.uint64(0), len(turns)
    for i in range(count + SLACK):
        change[i] = 0
    for i in range(count):
        runs[i, 6] = address(gram, index[i, 0], index[i, 1], index[i, 2])
    for turn in range(count):
        i = turns[turn]
        own = origin(gram, index[i, 0], index[i, 1], index[i, 2])
        for side in range(0, 6, 2):
            for m in range(np.uint64(runs[i, side]), np.uint64(runs[i, side + 1])):
                products[used] = overlap(table, own + runs[m, 6])
                used += np.uint64(1)
    # A loop whose length varies from run to run is mispredicted, so the usual runs are all read as equally long.
    usual = 2 * LANES if used > LANES * count else 1
    for _ in range(sweeps):
        at = 0
        for turn in range(count):
            n, explained = np.uint64(turns[turn]), repeated(0)
            for side in range(0, 6, 2):
                start, length = runs[n, side], runs[n, side + 1] - runs[n, side]
                for m in range(0, max(length, usual), LANES):
                    some = leading(load(products, at + m, LANES), length - m)
                    explained = multiply_add(some, load(change, start + m, LANES), explained)
                at += length
            k = np.uint64(index[n, 0])
            energy = gram[k, k, np.uint64(gram.shape[2] // 2), np.uint64(gram.shape[3] // 2)]
            pull = slope[n] - total(explained) + energy * (amplitude[n] + change[n])
            change[n] = shrunk(pull, lam, energy, positive) - amplitude[n]


def refitted(codes: Occurrences, slope: Floats, gram: Floats, sweeps: int) -> Floats:
    """What each amplitude gains in a fit by least squares, in which all stay positive."""
    order, ordered, runs, size = in_bands(codes, tuple(side // 2 + 1 for side in gram.shape[2:]))
    (change, products), turns = (np.empty(n + SLACK, np.float32) for n in (len(order), size)), np.argsort(order)
    settle(*ordered, slope[order], gram, table_of(gram), runs, turns, np.float32(0), True, sweeps, products, change)
    return change[turns]
