"""A cycle that departs from the usual one in a way that the others do not: its Mahalanobis distance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.dictionary.beats import in_band
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.signals.maps import beat_map
from napari_rosecdl.engine.kernel import Floats, Ints

REACH = 0.35
"""In periods, to either side. Further out lie the neighbours, which come and go with the pace."""
POINTS = (32, 256)
"""The most in a cycle: of one channel, and of all."""
CYCLES = (24, 1500)
"""The fewest that say what is usual, and the most that are asked."""
MAJORITY = 0.55
"""The share of them that is taken to be ordinary."""
RIDGE = (0.5, 0.02)
"""Any direction may vary by the first share of the mean variance, and by the second of the cycle's height."""
JITTER = 0.5
"""In samples: a cycle may also lie so far off its place."""
LEAST_SPREAD = 0.0625
"""Of the distance's square root, over its usual one."""
NOISE = (25, 9, 3)
"""The noise at a cycle is this percentile, among so many, of the distance to the usual cycle or to any of so many
neighbours. Odd beats in a run are like each other, and noise is not."""


class _Usual(NamedTuple):
    mean: Floats
    whitener: Floats
    """Scaled so that the usual distance is 1."""
    spread: float


def _reach(context: Context) -> float:
    return min(REACH * context.period, context.dictionary.length)


def _cycles(tile: Inputs) -> tuple[Ints, Floats]:
    period, missing = tile.context.period, np.r_[0, np.cumsum(~tile.view.valid[0])]
    signal = in_band(tile.view.image[tile.context.live], period)[:, 0]
    points = np.clip(POINTS[1] // len(signal), 4, POINTS[0])
    offsets = np.unique(np.rint(np.linspace(-1, 1, points) * _reach(tile.context)).astype(int))
    at = tile.beats[(tile.beats >= period // 2) & (tile.beats < len(missing) - 1 - period // 2)]
    at = at[missing[at + period // 2] == missing[at - period // 2]]
    return at, signal[:, at[:, None] + offsets].swapaxes(0, 1).reshape(len(at), len(signal) * len(offsets))


def study(sample: Sequence[Inputs]) -> Witness | None:
    context = sample[0].context
    if not context.period or not context.live.any():
        return None
    cycles = np.concatenate([_cycles(tile)[1] for tile in sample]).astype(float)
    if len(cycles) < CYCLES[0]:
        return None
    cycles = cycles[:: -(-len(cycles) // CYCLES[1])]
    spacing = 2 * _reach(context) * context.live.sum() / cycles.shape[1]
    distance = np.linalg.norm(cycles - np.median(cycles, axis=0), axis=1)
    for _ in range(3):
        is_kept = distance <= np.quantile(distance, MAJORITY)
        mean, count = cycles[is_kept].mean(axis=0), is_kept.sum()
        slip = JITTER / spacing * np.gradient(mean.reshape(context.live.sum(), -1), axis=1).ravel()
        variances, axes = np.linalg.eigh(np.cov(cycles[is_kept].T) + np.outer(slip, slip))
        # Few cycles show only some of the ways in which they vary.
        ridge = (RIDGE[0] + 2 * len(mean) / count) * variances.mean() + np.square(RIDGE[1] * mean).mean() + 1e-12
        whitener = axes / np.sqrt(variances + ridge)
        squares = np.square((cycles - mean) @ whitener).sum(axis=1)
        # As if each had been left out.
        distance = np.sqrt(squares / np.maximum(1 - is_kept * squares / count, 0.2))
    usual = max(np.quantile(distance, 0.4), 1.0)
    low, median = np.sqrt(np.quantile(distance / usual, [0.05, 0.5]))
    return partial(_maps, _Usual(mean, whitener / usual, max(0.8 * (median - low), LEAST_SPREAD)))


def _maps(usual: _Usual, tile: Inputs) -> Iterator[CueMap]:
    at, cycles = _cycles(tile)
    white = (cycles - usual.mean) @ usual.whitener
    distance = np.linalg.norm(white, axis=1)
    if len(at) > NOISE[1]:
        shifts = (shift for shift in range(-NOISE[2], NOISE[2] + 1) if shift)
        least = np.min([distance, *(np.linalg.norm(white - np.roll(white, shift, 0), axis=1) for shift in shifts)], 0)
        distance /= np.maximum(ndimage.percentile_filter(least, *NOISE[:2], mode="mirror"), 1)
    yield beat_map(tile, at, (np.sqrt(distance) - 1) / usual.spread)
