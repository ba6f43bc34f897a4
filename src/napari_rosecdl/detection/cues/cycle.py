"""A cycle that departs from the usual one in a way that the others do not: its Mahalanobis distance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.cues.cue import CueMap, Witness, beat_map
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.dictionary.beats import in_band
from napari_rosecdl.engine.kernel import Floats, Ints

REACH = 0.35
POINTS = (32, 256)
MAJORITY = 0.55
RIDGE = 0.5
LEAST_CYCLES, MOST_CYCLES = 24, 1500
POWER = 0.5
LEAST_SPREAD = 0.1
NOISE = (25, 9)
NEAR = 3
GAIN = 0.8
FLOOR = 0.02
LOCAL = 1.0


class _Usual(NamedTuple):
    mean: Floats
    whitener: Floats
    median: float
    spread: float


def _cycles(tile: Inputs) -> tuple[Ints, Floats]:
    period, valid = tile.context.period, tile.view.valid[0]
    signal = in_band(tile.view.image[tile.context.live], period)[:, 0]
    points = np.clip(POINTS[1] // len(signal), 4, POINTS[0])
    offsets = np.unique(np.rint(np.linspace(-REACH, REACH, points) * period).astype(int))
    at = tile.beats[ndimage.minimum_filter1d(valid, period, mode="constant")[tile.beats]]
    return at, signal[:, at[:, None] + offsets].swapaxes(0, 1).reshape(len(at), len(signal) * len(offsets))


def study(sample: Sequence[Inputs]) -> Witness | None:
    if not sample[0].context.period:
        return None
    cycles = np.concatenate([_cycles(tile)[1] for tile in sample]).astype(float)
    if len(cycles) < LEAST_CYCLES:
        return None
    cycles = cycles[:: -(-len(cycles) // MOST_CYCLES)]
    distance = np.linalg.norm(cycles - np.median(cycles, axis=0), axis=1)
    for _ in range(3):
        is_kept = distance <= np.quantile(distance, MAJORITY)
        mean, n = cycles[is_kept].mean(axis=0), is_kept.sum()
        variances, axes = np.linalg.eigh(np.cov(cycles[is_kept].T))
        ridge = (RIDGE + 2 * len(mean) / n) * variances.mean() + FLOOR**2 * np.square(mean).mean() + 1e-12
        whitener = axes / np.sqrt(variances + ridge)
        squares = np.square((cycles - mean) @ whitener).sum(axis=1)
        distance = np.sqrt(squares / np.maximum(1 - is_kept * squares / n, 0.2))
    median = max(np.quantile(distance, 0.4), 1.0)
    low, mid = np.quantile((distance / median) ** POWER, [0.1, 0.5])
    return partial(_maps, _Usual(mean, whitener, median, max((mid - low) / 1.28 / POWER, LEAST_SPREAD)))


def _maps(usual: _Usual, tile: Inputs) -> Iterator[CueMap]:
    at, cycles = _cycles(tile)
    white = (cycles - usual.mean) @ usual.whitener / usual.median
    distance = np.linalg.norm(white, axis=1)
    if len(at) > NOISE[1]:
        others = [np.linalg.norm(white - np.roll(white, s, 0), axis=1) for s in range(-NEAR, NEAR + 1) if s]
        noise = ndimage.percentile_filter(np.min([distance, *others], axis=0), *NOISE, mode="mirror")
        distance = distance / np.maximum(noise, 1) ** LOCAL
    yield beat_map(tile, at, GAIN * (distance**POWER - 1) / POWER / usual.spread)
