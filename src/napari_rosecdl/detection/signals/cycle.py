"""A cycle that departs from the usual one in a way that the others do not: its Mahalanobis distance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.features.feature import CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.signals.beats import BAND, beat_map, beats_of, in_band
from napari_rosecdl.engine.kernel import Floats, Ints


class _CycleModel(NamedTuple):
    mean: Floats
    whitener: Floats
    """Scaled so that the typical distance is 1."""
    spread: float
    """Of the square root of the distance."""


def _half_width(context: Context, periods: float = 0.35) -> float:
    """How far a cycle extends to either side. Further out lie its neighbours, whose place varies with the pace."""
    return min(periods * context.period, context.dictionary.length)


def _cycles(tile: Inputs, max_per_channel: int = 32, max_points: int = 256) -> tuple[Ints, Floats]:
    """The beats with no missing samples, and a row for each: all channels, sampled at a few points."""
    period, missing = tile.context.period, np.r_[0, np.cumsum(~tile.view.valid[0])]
    signal = in_band(tile.view.image[tile.context.live], period, BAND)[:, 0]
    points = np.clip(max_points // len(signal), 4, max_per_channel)
    offsets = np.unique(np.rint(np.linspace(-1, 1, points) * _half_width(tile.context)).astype(int))
    at = beats_of(tile)
    at = at[(at >= period // 2) & (at < len(missing) - 1 - period // 2)]
    at = at[missing[at + period // 2] == missing[at - period // 2]]
    return at, signal[:, at[:, None] + offsets].swapaxes(0, 1).reshape(len(at), len(signal) * len(offsets))


def fit(sample: Sequence[Inputs], min_cycles: int = 24, max_cycles: int = 1500) -> FittedCue | None:
    context = sample[0].context
    if not context.period or not context.live.any():
        return None
    cycles = np.concatenate([_cycles(tile)[1] for tile in sample]).astype(float)
    if len(cycles) < min_cycles:
        return None
    return partial(_maps, _robust_model(cycles[:: -(-len(cycles) // max_cycles)], context))


def _robust_model(
    cycles: Floats, context: Context, inliers: float = 0.55, jitter: float = 0.5, min_spread: float = 0.0625
) -> _CycleModel:
    """Robust mean and covariance, from the share `inliers` of the cycles, each up to `jitter` samples off its place."""
    spacing = 2 * _half_width(context) * context.live.sum() / cycles.shape[1]
    distance = np.linalg.norm(cycles - np.median(cycles, axis=0), axis=1)
    for _ in range(3):
        is_kept = distance <= np.quantile(distance, inliers)
        mean, count = cycles[is_kept].mean(axis=0), is_kept.sum()
        shift = jitter / spacing * np.gradient(mean.reshape(context.live.sum(), -1), axis=1).ravel()
        variances, axes = np.linalg.eigh(np.cov(cycles[is_kept].T) + np.outer(shift, shift))
        # Any direction may vary by 2 % of the cycle's height and half the mean variance, or more if cycles are few.
        ridge = (0.5 + 2 * len(mean) / count) * variances.mean() + np.square(0.02 * mean).mean() + 1e-12
        whitener = axes / np.sqrt(variances + ridge)
        squares = np.square((cycles - mean) @ whitener).sum(axis=1)
        # Leave-one-out distances.
        distance = np.sqrt(squares / np.maximum(1 - is_kept * squares / count, 0.2))
    typical = max(np.quantile(distance, 0.4), 1.0)
    low, median = np.sqrt(np.quantile(distance / typical, [0.05, 0.5]))
    return _CycleModel(mean, whitener / typical, max(0.8 * (median - low), min_spread))


def _maps(model: _CycleModel, tile: Inputs, window: int = 9, neighbours: int = 3) -> Iterator[CueMap]:
    """Distances are divided by the local noise: the lower quartile, over `window` cycles, of the distance to the mean
    or to the most similar of the `neighbours` on each side. Odd beats in a run resemble each other; noise does not."""
    at, cycles = _cycles(tile)
    white = (cycles - model.mean) @ model.whitener
    distance = np.linalg.norm(white, axis=1)
    if len(at) > window:
        shifts = (shift for shift in range(-neighbours, neighbours + 1) if shift)
        least = np.min([distance, *(np.linalg.norm(white - np.roll(white, shift, 0), axis=1) for shift in shifts)], 0)
        distance /= np.maximum(ndimage.percentile_filter(least, 25, window, mode="mirror"), 1)
    yield beat_map(tile, at, (np.sqrt(distance) - 1) / model.spread)
