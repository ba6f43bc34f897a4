"""A stretch of a signal with no look-alike elsewhere, at any length from a part of a cycle to several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.features.feature import CueMap, FittedCue, add_softened, squared_deviations
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.beats import unit_of
from napari_rosecdl.detection.signals.one_offs import interior, limit_tail, one_off_map
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, largest, load, repeated, smaller

POINTS = 16
"""A window is sampled at this many points."""
MIN_BANK = 300
"""Each window is compared with at least this many others."""


class _Window(NamedTuple):
    cycles: float
    """Its length."""
    saturation: float = 0.15
    """The energy, over the usual, above which only its shape counts, and no longer its amplitude."""
    level: float = 0.0
    """The share of its mean that it keeps."""


WINDOWS = (_Window(1 / 8, 1), _Window(1 / 4), _Window(1 / 2, 1), *map(_Window, (3 / 4, 1.5, 3)), _Window(2, 30, 0.7))


def fit(sample: Sequence[Inputs], pairs: int = 40_000_000) -> FittedCue:
    """Compare `pairs` pairs of windows of each length. Several tiles, or each further 4 channels, share that cost."""
    return partial(_maps, pairs // len(sample) ** 2 // max(int(sample[0].context.live.sum()) // 4, 1))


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
    return max(length // 4, 2)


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
    signal: Floats, is_whole: Bools, pairs: int, length: int, window: _Window, tempo: float = 0.12, max_bank: int = 6000
) -> tuple[Ints, Floats]:
    """Where windows start, and how far each is from the nearest that it does not overlap.

    A match may be quicker or slower by the share `tempo`, or the longest pause of any pulse would have none.
    """
    _, saturation, level = window
    signal = blur(signal, 0.45 * length / POINTS)[:, 0] if length > POINTS else signal[:, 0]
    starts = np.flatnonzero(is_whole)
    queries = starts[:: _hop(length)]
    bank = scatter(
        starts[None], np.ones((1, len(starts)), bool), int(np.clip(pairs // len(queries), MIN_BANK, max_bank))
    )
    ours, theirs = _windows(signal, queries, length, level), _windows(signal, bank, length, level, tempo)
    energy = np.square(theirs).sum(axis=0)
    usual = np.minimum(energy, np.quantile(energy, 0.95)).mean() + 0.01 * np.square(ours).sum(axis=0).mean() + 1e-9
    ours, theirs = (
        x * np.sqrt((1 + saturation) / (np.square(x).sum(axis=0) + saturation * usual)) for x in (ours, theirs)
    )
    left = np.vstack([-2 * ours, np.square(ours).sum(axis=0), np.ones(len(queries))], dtype=np.float32).T.copy()
    right = np.vstack([theirs, np.ones(len(bank)), np.square(theirs).sum(axis=0)], dtype=np.float32)
    first, last = np.searchsorted(bank, (queries - length, queries + length))
    rows = max(2**16 // len(bank), 1)  # a block fits the cache
    squares = np.empty(len(queries), np.float32)
    for block in (slice(start, start + rows) for start in range(0, len(queries), rows)):
        _nearest(left[block] @ right, first[block], last[block], squares[block])
    return queries, np.sqrt(np.maximum(squares, 0))


def _deviations(pairs: int, tile: Inputs, min_windows: int = 5) -> Iterator[tuple[float, Floats]]:
    """Scores for each length that fits `min_windows` times. Those under a cycle are skipped if `pairs` are too few."""
    context, valid = tile.context, tile.view.valid[0]
    signal, cells = tile.with_background()[context.live], np.arange(0, len(valid), context.step)
    missing = np.r_[0, np.cumsum(~interior(tile))]
    for window in WINDOWS if len(signal) else ():
        length = max(round(window.cycles * unit_of(context)), 4)
        if window.cycles < 1 and pairs * _hop(length) < MIN_BANK * len(valid):
            continue
        is_whole = missing[length:] == missing[:-length]
        if is_whole.sum() >= (min_windows - 1) * length:
            starts, distance = _distances(signal, is_whole, pairs, length, window)
            median, high = np.quantile(distance, [0.5, 0.84])
            spread = max(high - median, 0.1 * median + 0.05)  # the usual window has norm 1
            yield window.cycles, np.interp(cells, starts + length / 2, np.maximum(distance - median, 0) / spread)


def _maps(pairs: int, tile: Inputs, limit: float = 3.2, gain: float = 1.8, power: float = 0.15) -> Iterator[CueMap]:
    """Sum the lengths, each with its tail scaled to `limit` so that none drowns the others, which `gain` makes up for.
    A longer window holds more evidence, and weighs by this `power` of its length."""
    step = tile.context.step
    total, norm = np.zeros(len(tile.weight[0, ::step]), np.float32), 1e-9
    for cycles, deviations in _deviations(pairs, tile):
        add_softened(total, limit_tail(tile, deviations.astype(np.float32), step, limit), cycles**power)
        norm += cycles ** (2 * power)
    total *= gain / norm**0.5
    yield one_off_map(tile, np.sqrt(squared_deviations(total)), step)
