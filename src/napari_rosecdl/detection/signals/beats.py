"""Where the cycles of a signal lie, odd ones included."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.peaks import peaks

BAND = (1 / 80, 1 / 12)
"""Blurs, as shares of a period, between which a cycle has its shape. Drift lies below, hiss above."""
NEIGHBOURS = 15
"""So many intervals say what is usual in one place."""


def in_band(signal: Floats, length: int, band: tuple[float, float]) -> Floats:
    """What lies between two blurs, given as shares of `length`."""
    return blur(signal, band[0] * length) - blur(signal, max(band[1] * length, 3))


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
