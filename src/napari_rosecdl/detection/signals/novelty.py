"""A stretch of a signal with no look-alike elsewhere, at any length from a part of a cycle to several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.features.feature import CueMap, Witness, add_softened, squared_deviations
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.maps import interior, one_off_map, within_tail
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, largest, load, repeated, smaller

WINDOWS = ((1 / 8, 1, 0), (1 / 4, 0.15, 0), (1 / 2, 1, 0), (3 / 4, 0.15, 0), (1.5, 0.15, 0), (3, 0.15, 0), (2, 30, 0.7))
"""Each has a length, in cycles; the energy, over the usual, from which its shape counts and no longer its strength;
and the share of its level that it keeps."""
POINTS, HOPS = 16, 4
"""A window is seen at so many points, and starts so many times in its length."""
PAIRS, BANK = 40_000_000, (300, 6000)
"""So many pairs of windows of one length are compared, each window with this range of others. A recording of several
tiles gets fewer, and leaves out the windows shorter than a cycle that it cannot afford."""
CHANNELS = 4
"""Each further so many cost as much again, and so the pairs are fewer."""
TEMPO = 0.12
"""A look-alike may be so much quicker or slower. Or the longest pause of any pulse would have none."""
LEAST_WINDOWS = 5
"""In fewer, side by side, nothing has a look-alike."""
LEAST_SPREAD = (0.1, 0.05)
"""Of the distances: a share of their median, and of the usual window's norm."""
EACH, GAIN = 3.2, 1.8
"""In standard deviations, the tail of each length, so that one with a long tail does not drown the others; and the
factor that their sum then needs."""
LONGER = 0.15
"""A window weighs by this power of its length, as a longer one holds more evidence."""
CACHED = 1 << 16
"""Pairs at a time."""


def study(sample: Sequence[Inputs]) -> Witness:
    return partial(_maps, PAIRS // len(sample) ** 2 // max(int(sample[0].context.live.sum()) // CHANNELS, 1))


@kernel
def _nearest(squares: Floats, first: Ints, last: Ints, least: Floats) -> None:
    """Each row's least value outside its own range of columns. Rows are at least `LANES` long."""
    width = squares.shape[1]
    for n in range(len(squares)):
        for i in range(first[n], last[n]):
            squares[n, i] = 1e30
        # The last lanes overlap those before them.
        low = load(squares, (n, width - LANES), LANES)
        for i in range(0, width - LANES, LANES):
            low = smaller(low, load(squares, (n, i), LANES))
        least[n] = -largest(repeated(0) - low)


def _hop(length: int) -> int:
    return max(length // HOPS, 2)


def _windows(signal: Floats, starts: Ints, length: int, level: float, tempo: float = 0.0) -> Floats:
    points = min(POINTS, length)
    offsets = ((np.arange(points)[:, None] + 0.5) / points - 0.5) * length
    if tempo:
        offsets = offsets * np.resize(1 + tempo * np.array([0, 1, 0, -1, 0.5, 0, -0.5]), len(starts))
    windows = signal.take(starts + (offsets + length / 2).astype(int), axis=1, mode="clip")
    # Without a taper, a spike that just leaves the window would make it another.
    taper = np.sin(np.pi * (np.arange(points, dtype=np.float32) + 0.5) / points)
    windows -= ((1 - level) * taper**2 / np.square(taper).sum() @ windows)[:, None]
    return (windows * taper[:, None]).reshape(-1, len(starts))


def _distances(
    signal: Floats, is_whole: Bools, pairs: int, length: int, soft: float, level: float
) -> tuple[Ints, Floats]:
    """Where windows start, and how far each is from the nearest that it does not overlap."""
    signal = blur(signal, 0.45 * length / POINTS)[:, 0] if length > POINTS else signal[:, 0]
    starts = np.flatnonzero(is_whole)
    asked = starts[:: _hop(length)]
    bank = scatter(starts[None], np.ones((1, len(starts)), bool), int(np.clip(pairs // len(asked), *BANK)))
    ours, theirs = _windows(signal, asked, length, level), _windows(signal, bank, length, level, TEMPO)
    energy = np.square(theirs).sum(axis=0)
    usual = np.minimum(energy, np.quantile(energy, 0.95)).mean() + 0.01 * np.square(ours).sum(axis=0).mean() + 1e-9
    ours, theirs = (x * np.sqrt((1 + soft) / (np.square(x).sum(axis=0) + soft * usual)) for x in (ours, theirs))
    left = np.vstack([-2 * ours, np.square(ours).sum(axis=0), np.ones(len(asked))], dtype=np.float32).T.copy()
    right = np.vstack([theirs, np.ones(len(bank)), np.square(theirs).sum(axis=0)], dtype=np.float32)
    (first, last), rows = np.searchsorted(bank, (asked - length, asked + length)), max(CACHED // len(bank), 1)
    squares = np.empty(len(asked), np.float32)
    for block in (slice(start, start + rows) for start in range(0, len(asked), rows)):
        _nearest(left[block] @ right, first[block], last[block], squares[block])
    return asked, np.sqrt(np.maximum(squares, 0))


def _deviations(pairs: int, tile: Inputs) -> Iterator[tuple[float, Floats]]:
    context, valid = tile.context, tile.view.valid[0]
    signal, cells = tile.traces, np.arange(0, len(valid), context.step)
    missing = np.r_[0, np.cumsum(~interior(tile))]
    for cycles, soft, level in WINDOWS if len(signal) else ():
        length = max(round(cycles * context.unit), 4)
        if cycles < 1 and pairs * _hop(length) < BANK[0] * len(valid):
            continue
        is_whole = missing[length:] == missing[:-length]
        if is_whole.sum() >= (LEAST_WINDOWS - 1) * length:
            starts, distance = _distances(signal, is_whole, pairs, length, soft, level)
            median, high = np.quantile(distance, [0.5, 0.84])
            spread = max(high - median, LEAST_SPREAD[0] * median + LEAST_SPREAD[1])
            yield cycles, np.interp(cells, starts + length / 2, np.maximum(distance - median, 0) / spread)


def _maps(pairs: int, tile: Inputs) -> Iterator[CueMap]:
    step = tile.context.step
    total, norm = np.zeros(len(tile.weight[0, ::step]), np.float32), 1e-9
    for cycles, deviations in _deviations(pairs, tile):
        add_softened(total, within_tail(tile, deviations.astype(np.float32), step, EACH), cycles**LONGER)
        norm += cycles ** (2 * LONGER)
    total *= GAIN / norm**0.5
    yield one_off_map(tile, np.sqrt(squared_deviations(total)), step)
