"""A stretch of a signal with no look-alike elsewhere, at any length from a part of a cycle to several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.scatter import GOLDEN
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats, Ints, kernel

LENGTHS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)
POINTS, HOPS = 16, 4
PAIRS = 40_000_000
BANK = (256, 6000)
LEAST_WINDOWS = 8
SOFT = 0.5
CROWD = 1.0
LEAST_SPREAD = 0.01
GAIN = 1.0
BLOCK = 1 << 16


def study(sample: Sequence[Inputs]) -> Witness:
    return partial(_maps, PAIRS // len(sample))


@kernel
def _nearest(products: Floats, first: Ints, last: Ints) -> tuple[Floats, Ints]:
    """Each row's least value outside its own range of columns, and where it is."""
    least, where = np.empty(len(products), np.float32), np.zeros(len(products), np.int64)
    for n, row in enumerate(products):
        row[first[n] : last[n]] = 1e30
        # Positive floats are in the order of their bits, and a minimum of integers is vectorised.
        bits = row.view(np.int32)
        low = bits[0]
        for i in range(len(bits)):
            low = min(low, bits[i])
        for i in range(len(bits)):
            where[n] = max(where[n], i if bits[i] == low else 0)
        least[n] = row[where[n]]
    return least, where


def _windows(signal: Floats, starts: Ints, length: int) -> Floats:
    points = min(POINTS, length)
    windows = signal[:, starts[:, None] + (np.arange(points) + 0.5).astype(np.float32) .__mul__(length / points).astype(int)]
    windows -= windows.mean(axis=2, keepdims=True)
    return windows.swapaxes(0, 1).reshape(len(starts), -1)


def _distances(signal: Floats, is_whole, length: int, pairs: int):
    starts = np.flatnonzero(is_whole)
    asked = starts[:: max(length // HOPS, 2)]
    count = min(int(np.clip(pairs // len(asked), *BANK)), len(starts))
    bank = starts if count == len(starts) else starts[np.sort((np.arange(count) * GOLDEN % 1 * len(starts)).astype(int))]
    ours, theirs = _windows(signal, asked, length), _windows(signal, bank, length)
    energy = np.square(ours).sum(axis=1)
    floor = SOFT * np.minimum(energy, np.quantile(energy, 0.95)).mean() + 1e-3 * energy.mean() + 1e-9
    ours, theirs = (x / np.sqrt(np.square(x).sum(axis=1, keepdims=True) + floor) for x in (ours, theirs))
    left = np.c_[-2 * ours, np.square(ours).sum(axis=1) + 1e-5, np.ones(len(ours))].astype(np.float32)
    right = np.c_[theirs, np.ones(len(theirs)), np.square(theirs).sum(axis=1)].T.astype(np.float32, order="C")
    first, last = np.searchsorted(bank, (asked - length, asked + length))
    rows = max(BLOCK // count, 1)
    found = [_nearest(left[i : i + rows] @ right, first[i : i + rows], last[i : i + rows]) for i in range(0, len(asked), rows)]
    square, where = map(np.concatenate, zip(*found, strict=True))
    return asked + length // 2, np.sqrt(np.clip(square, 0, 4)), bank[where] + length // 2


def parts(pairs, tile):
    context, valid = tile.context, tile.view.valid[0]
    signal = tile.with_background()
    signal = signal[tile.view.image.any(axis=(1, 2))]
    unit, cells = context.unit, np.arange(0, len(valid), context.step)
    for length in sorted({max(round(unit * factor), 4) for factor in LENGTHS}):
        is_whole = ndimage.minimum_filter1d(valid, length, mode="constant", origin=-(length // 2))
        if not len(signal) or is_whole.sum() < LEAST_WINDOWS * length - length:
            continue
        smoothed = smooth(signal, 0.45 * length / POINTS if length > POINTS else 0)[:, 0]
        at, distance, other = _distances(smoothed, is_whole, length, pairs)
        distance = distance / (CROWD * np.interp(other, at, distance) + np.median(distance) + 0.02) if CROWD else distance
        median, high = np.quantile(distance, [0.5, 0.84])
        yield length, np.interp(cells, at, (distance - median) / max(high - median, LEAST_SPREAD))


def _maps(pairs: int, tile: Inputs) -> Iterator[CueMap]:
    found = [np.maximum(values, 0) for _, values in parts(pairs, tile)] or [0 * tile.weight[0, :: tile.context.step]]
    total = np.sum([np.sqrt(x**2 + 2.25) - 1.5 for x in found], axis=0) / len(found) ** 0.5
    yield CueMap((GAIN * np.sqrt(total * (total + 3))).astype(np.float32)[None], tile.context.step, None)
