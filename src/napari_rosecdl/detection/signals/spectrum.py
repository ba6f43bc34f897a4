"""A stretch of a signal that is rougher or smoother than the rest: too much or too little energy in an octave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.maps import coarse_step, interior, one_off_map, within_tail
from napari_rosecdl.engine.kernel import Floats

APART, COARSEST = 3, 1 / 8
"""The bands lie this factor apart, up to this share of a cycle."""
POOL = (1 / 16, 1 / 3)
"""In cycles: the energy is pooled over the first, and its logarithm over a whole cycle, blurred by the second. So no
one spike rules it."""
FAINTEST = 0.02
"""Of a band's usual energy. With less, a stretch is no quieter."""
LEAST_SPREAD = 0.13
"""Of log energy."""
GAIN = 1.4
"""Pooled logarithms have a short tail, so that one of their deviations means more."""


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


def _energies(signal: Floats, unit: int, step: int) -> Iterator[Floats]:
    sigma = 0.5
    while sigma < max(COARSEST * unit, 1):
        yield smooth(
            np.square(blur(signal, sigma) - blur(signal, 2 * sigma)), max(2 * sigma, POOL[0] * unit, step / 2), step
        )
        sigma *= APART


def _maps(tile: Inputs) -> Iterator[CueMap]:
    unit, step, signal = tile.context.unit, coarse_step(tile), tile.view.image[tile.context.live]
    cycle = max(round(unit / step), 1)
    # A part of a cycle is louder or quieter than a whole one, so beside an end the nearest whole one stands in.
    is_whole = ndimage.minimum_filter1d(interior(tile)[::step], cycle)
    if not len(signal) or not is_whole.any():
        yield one_off_map(tile, np.zeros(len(is_whole)), step)
        return
    whole, beside, nearest = np.flatnonzero(is_whole), np.flatnonzero(~is_whole), np.arange(len(is_whole))
    nearest[beside] = whole[np.searchsorted(whole[1:] + whole[:-1], 2 * beside)]
    energies = np.concatenate([*_energies(signal, unit, step)])
    values = scatter(energies, is_whole[None], 4000)
    floor = FAINTEST * (np.median(values, axis=1) + FAINTEST * values.mean(axis=1)) + 1e-12
    levels = ndimage.uniform_filter1d(np.log(energies + floor[:, None, None]), cycle).take(nearest, axis=2)
    levels = blur(levels, POOL[1] * cycle) / blur(np.ones_like(levels[0]), POOL[1] * cycle)
    low, median, high = np.quantile(scatter(levels, is_whole[None], 4000), [0.16, 0.5, 0.84], axis=1)[..., None, None]
    above, below = (np.maximum(spread, LEAST_SPREAD) for spread in (high - median, median - low))
    scores = GAIN * np.concatenate([(levels - median) / above, (median - levels) / below])
    yield one_off_map(tile, np.max([within_tail(tile, side[0], step) for side in scores], axis=0), step)
