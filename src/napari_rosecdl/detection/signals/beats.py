"""Where the cycles of a signal lie, odd ones included, and which of them break its rhythm."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage
from scipy.special import ndtri

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.peaks import peaks

BAND = (1 / 80, 1 / 12)
"""Blurs, as shares of a period, between which a cycle has its shape. Drift lies below, hiss above."""
BEAT_LAG = 0.17
"""In periods: how far after a beat its score is centred, since an odd beat disturbs what follows it."""
NEIGHBOURS = 15
"""So many intervals say what is usual in one place."""


def in_band(signal: Floats, length: int, band: tuple[float, float]) -> Floats:
    """What lies between two blurs, given as shares of `length`."""
    return blur(signal, band[0] * length) - blur(signal, max(band[1] * length, 3))


def unit_of(context: Context) -> int:
    """The length by which the cues measure time: the period, or an atom of at least 64 samples."""
    return context.period or max(context.dictionary.length, 64)


def beats_of(tile: Inputs) -> Ints:
    """The centres of the tile's cycles, in order. They are sought once."""
    if not tile.context.period:
        return np.empty(0, np.int64)
    if "beats" not in tile.cache:
        tile.cache["beats"] = _find_beats(tile.view, tile.context.period)
    return tile.cache["beats"]


def local_intervals(at: Ints) -> Floats:
    """For each interval, the usual one there. An early beat and its pause make up two usual ones."""
    pairs = ndimage.uniform_filter1d(np.diff(at) + 1.0, 2, mode="nearest")
    return np.asarray(ndimage.median_filter(pairs, NEIGHBOURS, mode="mirror"))


def _filters(
    atoms: Floats, period: int, *, least_energy: float = 0.25, side_lobe: float = 0.45, whole: float = 1 / 3
) -> tuple[Floats, bool]:
    """The atoms' sharp parts, which place a beat best, and True. If those are faint or recur, the whole atoms.

    The `BAND` must hold `least_energy` of a cycle's energy. Between two beats its match must stay under `side_lobe` of
    that at a beat, or it could pass for a weak one. A blur of the share `whole` of a period keeps all of a smooth
    cycle.
    """
    length = max(atoms.shape[3], period)
    before = length // 2 - atoms.shape[3] // 2
    spectra = fft.rfft(np.pad(atoms, (*[(0, 0)] * 3, (before, length - atoms.shape[3] - before))))
    power = np.square(np.abs(spectra[0])).sum(axis=(0, 1))
    decay = -2 * np.square(np.pi * period * fft.rfftfreq(length))
    finest, sharp = BAND
    for widest in (sharp, whole):
        gain = np.square(np.exp(decay * finest**2) - np.exp(decay * max(widest, 3 / period) ** 2))
        response = fft.irfft(power * gain, length)
        is_sharp = power @ gain > least_energy * power[1:].sum()
        if is_sharp and response[length // 4 : length - length // 4].max() < side_lobe * response[0]:
            break
    filters = fft.irfft(spectra * gain, length) * (taper := np.sqrt(np.hanning(length + 2)[1:-1]))
    return np.asarray(filters - taper * filters.mean(axis=3, keepdims=True) / taper.mean(), np.float32), widest != whole


def _find_beats(
    view: View,
    period: int,
    *,
    closest: float = 0.4,
    weakest: float = 0.2,
    sure: float = 0.6,
    room: float = 1.5,
    inverted: float = 0.8,
) -> Ints:
    """Their centres, in order. The codes would miss a beat that fits badly, and split one that is a little longer.

    Beats lie at least `closest` periods apart. A match between the shares `weakest` and `sure` of the usual one is a
    beat only in a gap of `room` usual intervals. A sharp beat that is upside down counts by the share `inverted`; a
    smooth cycle is upside down half a period on, and does not.
    """
    filters, is_sharp = _filters(view.encoder.atoms, period)
    length = filters.shape[3]
    match = correlate(np.pad(view.image, ((0, 0), (0, 0), (length // 2, (length - 1) // 2))), filters)
    match = np.maximum(match, -inverted * is_sharp * match)
    index = peaks(match, 0.0, 0, int(closest * period))
    if len(index) < NEIGHBOURS:
        return index[:0, 2]
    height = match[tuple(index.T)]
    usual = np.median(np.sort(height)[-max(int(view.valid.sum()) // period, 1) :])
    at, height = index[height > weakest * usual, 2], height[height > weakest * usual]
    if len(at) < NEIGHBOURS:
        return at[:0]
    is_weak = height < sure * ndimage.percentile_filter(height, 60, NEIGHBOURS, mode="mirror")
    strong = at[~is_weak]
    gap = np.clip(np.searchsorted(strong, at) - 1, 0, len(strong) - 2)
    usual = np.minimum(local_intervals(strong), 1.2 * period)[gap]
    apart = np.minimum(at - strong[gap], strong[gap + 1] - at)
    return at[~is_weak | ((np.diff(strong)[gap] > room * usual) & (apart > usual * closest))]


def beat_map(tile: Inputs, at: Ints, scores: Floats, half_width: float = 0.45) -> CueMap:
    """A plateau of `half_width` periods over each beat whose score, in standard deviations, is at all unusual."""
    period, step = tile.context.period, tile.context.step
    at, scores = at[scores > UNUSUAL, None], scores[scores > UNUSUAL, None]
    values = np.zeros(-(-tile.weight.shape[1] // step), np.float32)
    cells = (at // step + np.arange(-period // step, period // step + 2)).clip(0, len(values) - 1)
    away = np.square(((cells * step - at) / period - BEAT_LAG) / half_width)
    # Slightly domed, so that it has one peak.
    np.maximum.at(values, cells, (scores * np.exp(-away / 3 - away**2 / 2)).astype(np.float32))
    return CueMap(values[None], step, None)


def fit_rhythm(sample: Sequence[Inputs]) -> FittedCue | None:
    return _rhythm_maps if sample[0].context.period else None


def _rhythm_maps(tile: Inputs, gap: float = 0.4, steady: float = 0.35, window: int = 45) -> Iterator[CueMap]:
    """Early beats, and gaps where one is missing: the logarithm of each interval over the local one, up to `gap`.

    A pause counts if it exceeds `gap` plus what the beat before was early by: shorter ones follow every early beat.
    The spread comes from the steadiest share `steady` of `window` intervals, as each early beat disturbs two.
    """
    if not len(at := beats_of(tile)):
        yield beat_map(tile, at, np.empty(0))
        return
    change = np.log((np.diff(at) + 1) / local_intervals(at))
    local = ndimage.percentile_filter(np.abs(change), 100 * steady, window, mode="mirror")
    spread = np.maximum(local, np.quantile(np.abs(change), steady)) / ndtri((1 + steady) / 2)
    # Differences of 4 % are no event, and an interval is known only to 1.5 samples.
    scores = np.minimum(np.abs(change), gap) / np.maximum(spread, max(0.04, 1.5 / tile.context.period))
    scores *= (change < 0) | (change + np.minimum(np.r_[0, change[:-1]], 0) > gap)
    # A beat may be hiding in missing samples.
    scores *= np.diff(np.cumsum(~tile.view.valid[0])[at]) == 0
    gaps = (at[1:] + at[:-1]) // 2 - round(BEAT_LAG * tile.context.period)
    yield beat_map(tile, np.where(change < 0, at[1:], gaps), scores)
