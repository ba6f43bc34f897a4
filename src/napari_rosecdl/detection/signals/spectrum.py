"""A stretch of a signal that is rougher or smoother than the rest: too much or too little energy in an octave."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import blur, smooth, step_for
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.features.feature import CueMap
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.signals.beats import unit_of
from napari_rosecdl.detection.signals.one_offs import interior, limit_tail, one_off_map
from napari_rosecdl.engine.kernel import Floats


def _energies(signal: Floats, unit: int, step: int, ratio: int = 3) -> Iterator[Floats]:
    """In bands `ratio` apart, up to an eighth of a cycle, each pooled over at least a sixteenth."""
    sigma = 0.5
    while sigma < max(unit / 8, 1):
        band = blur(signal, sigma) - blur(signal, 2 * sigma)
        yield smooth(np.square(band), max(2 * sigma, unit / 16, step / 2), step)
        sigma *= ratio


def maps(tile: Inputs, faintest: float = 0.02, min_spread: float = 0.13, gain: float = 1.4) -> Iterator[CueMap]:
    """Score log energy, averaged over a cycle so that no single spike dominates. Below the share `faintest` of the
    usual energy, a stretch is no quieter. Such averages have a short tail, which `gain` makes up for."""
    unit, signal = unit_of(tile.context), tile.view.image[tile.context.live]
    step = max(tile.context.step, step_for(unit / 8))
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
    floor = faintest * (np.median(values, axis=1) + faintest * values.mean(axis=1)) + 1e-12
    levels = ndimage.uniform_filter1d(np.log(energies + floor[:, None, None]), cycle).take(nearest, axis=2)
    levels = blur(levels, cycle / 3) / blur(np.ones_like(levels[0]), cycle / 3)
    low, median, high = np.quantile(scatter(levels, is_whole[None], 4000), [0.16, 0.5, 0.84], axis=1)[..., None, None]
    above, below = (np.maximum(spread, min_spread) for spread in (high - median, median - low))
    scores = gain * np.concatenate([(levels - median) / above, (median - levels) / below])
    yield one_off_map(tile, np.max([limit_tail(tile, side[0], step) for side in scores], axis=0), step)
