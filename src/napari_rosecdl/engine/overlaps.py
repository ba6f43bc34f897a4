"""Which occurrences overlap, and settling their amplitudes among themselves with no pass over the image.

Occurrences are kept in bands one atom high, and from left to right in each. Those that can overlap one of them are then
three runs of the list: in the band above, in its own, and in the band below.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_rosecdl.engine.kernel import Float, Floats, Ints, helper, kernel
from napari_rosecdl.engine.lanes import LANES, load, repeated, total
from napari_rosecdl.engine.sparse import Occurrences

BAND = 1 << 40
"""How far the keys of one band lie from those of the next."""
RUNS = 7
"""Columns of the table of runs: three starts and stops, and where `settle` keeps their inner products."""


def _key(band: Any, column: Any, height: int) -> Any:
    """Atoms of one row reach no other, so their bands are put further apart."""
    return band * BAND * (1 + (height == 1)) + column


key_of = helper(_key)


@kernel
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


@helper
def overlap(gram: Floats, index: Ints, n: int, m: int) -> float:
    """The inner product of an occurrence with one from its runs, with no branch to mispredict."""
    row = np.uint64(index[m, 1] - index[n, 1] + gram.shape[2] // 2)
    column = np.uint64(index[m, 2] - index[n, 2] + gram.shape[3] // 2)
    is_near = row < np.uint64(gram.shape[2])
    return gram[np.uint64(index[n, 0]), np.uint64(index[m, 0]), row * is_near, column] * np.float32(is_near)


@helper
def shrunk(pull: float, lam: Float, energy: float, positive: bool) -> np.float32:
    """The best amplitude of an atom of this energy, given its correlation with all that the others leave."""
    excess = pull - lam if pull > lam else pull + lam if pull < -lam and not positive else np.float32(0)
    return np.float32(excess / (energy + np.float32(1e-30)))


@kernel
def settle(
    index: Ints,
    amplitude: Floats,
    slope: Floats,
    gram: Floats,
    runs: Ints,
    turns: Ints,
    lam: Float,
    positive: bool,
    sweeps: int,
    products: Floats,
    change: Floats,
) -> None:
    """Cyclic descent over these coordinates alone, whose `slope` is their correlation with the residual.

    They take their `turns` in a given order. Fills `change` with what each amplitude gains. `products` has room for
    the runs' total.
    """
    used = np.uint64(0)
    for n in range(len(change)):
        change[n], runs[n, 6] = 0, used
        for side in range(0, 6, 2):
            for m in range(np.uint64(runs[n, side]), np.uint64(runs[n, side + 1])):
                products[used] = overlap(gram, index, n, m)
                used += np.uint64(1)
    for _ in range(sweeps):
        for turn in range(len(change)):
            n, explained = turns[turn], repeated(0)
            at = runs[n, 6]
            for side in range(0, 6, 2):
                start, stop = runs[n, side], runs[n, side + 1]
                # Most runs are short, and a loop's end is mispredicted.
                explained += load(products, at, stop - start) * load(change, start, stop - start)
                for m in range(start + LANES, stop, LANES):
                    explained += load(products, at + m - start, stop - m) * load(change, m, stop - m)
                at += stop - start
            energy = gram[index[n, 0], index[n, 0], gram.shape[2] // 2, gram.shape[3] // 2]
            pull = slope[n] - total(explained) + energy * (amplitude[n] + change[n])
            change[n] = shrunk(pull, lam, energy, positive) - amplitude[n]


def refitted(codes: Occurrences, slope: Floats, gram: Floats, sweeps: int) -> Floats:
    """What each amplitude gains in a fit by least squares, in which all stay positive."""
    order, ordered, runs, size = in_bands(codes, tuple(side // 2 + 1 for side in gram.shape[2:]))
    change, turns, products = np.empty(len(order), np.float32), np.argsort(order), np.empty(size, np.float32)
    settle(*ordered, slope[order], gram, runs, turns, np.float32(0), True, sweeps, products, change)
    return change[turns]
