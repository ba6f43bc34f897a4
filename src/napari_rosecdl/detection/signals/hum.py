"""Steady tones in a signal that is made of something else: the mains and its overtones.

An array does not tell its rate, so they are known by being narrow, and by having nothing to do with the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

SEGMENT = 4096
"""In samples, of the spectrum. The mains wander by a thousandth, which a longer segment would resolve."""
LONGEST_PERIOD = 128
"""In samples: 50 Hz at 6.4 kHz. A slower tone may well be a calm pulse or gait."""


@dataclass(frozen=True, eq=False)
class Hum:
    frequencies: Floats
    """In cycles per sample, the fundamental first."""
    envelopes: NDArray[np.complex64]
    """`(C, tones, steps)`. Step i lies on sample i × `hop`."""
    hop: int

    def phasors(self, tone: int, box: Box) -> NDArray[np.complex128]:
        at = np.arange(box.left, box.right)
        step, share = at // self.hop, at % self.hop / self.hop
        envelope = self.envelopes[:, tone, step] * (1 - share) + self.envelopes[:, tone, step + 1] * share
        return np.asarray(envelope * np.exp(2j * np.pi * self.frequencies[tone] * at))

    def __call__(self, box: Box) -> Floats:
        return np.asarray(sum(self.phasors(tone, box).real for tone in range(len(self.frequencies))))[:, None]


def note(frequencies: Floats) -> str:
    others = " and its overtones" * (len(frequencies) > 1)
    return f"A steady tone of {1 / frequencies[0]:.4g} samples a cycle{others}, such as mains hum, was taken out."


def _lines(signal: Floats, contrast: float = 20.0, window: int = 21, faintest: float = 1e-4) -> Floats:
    """The frequencies of the narrow peaks in the spectrum of `(C, n)`, the highest first.

    Each has `contrast` times the median power of the `window` frequencies around it, and `faintest` of all power.
    """
    length = min(SEGMENT, signal.shape[1] // 2)
    segments = sliding_window_view(signal, length, axis=1)[:, :: length // 2]
    segments = (segments - segments.mean(axis=2, keepdims=True)) * np.hanning(length)
    power = np.square(np.abs(fft.rfft(segments.astype(np.float32)))).mean(axis=1).sum(axis=0) + 1e-30
    is_peak = power == ndimage.maximum_filter1d(power, window // 2)
    is_peak &= power > contrast * ndimage.median_filter(power, window, mode="mirror")
    peaks = np.flatnonzero(is_peak)
    peaks = peaks[np.argsort(-power[peaks])]
    before, at, after = np.log(np.pad(power, 1, "reflect"))[peaks + np.arange(3)[:, None]]
    lines = (peaks + (before - after) / (2 * (before - 2 * at + after) - 1e-12)) / length
    return np.asarray(lines[power[peaks] > faintest * power[length // LONGEST_PERIOD :].sum()])


def _envelopes(signal: Floats, valid: Bools, start: int, frequencies: Floats, hop: int) -> NDArray[np.complex64]:
    """Of the windows of two hops that start at each hop. `start` is the place of the first sample."""
    frames, known = (sliding_window_view(x, 2 * hop, axis=-1)[..., ::hop, :] for x in (signal, valid))
    weight = np.where(known, np.hanning(2 * hop), 0)
    total = weight.sum(axis=1, keepdims=True) + 1e-9
    frames = (frames - (frames * weight).sum(axis=2, keepdims=True) / total) * weight / total
    # At half the rate, a tone and its mirror image are one.
    gain = np.where(0.5 - frequencies < 0.5 / hop, 1, 2)
    waves = gain * np.exp(-2j * np.pi * np.outer(np.arange(2 * hop), frequencies))
    phases = np.exp(-2j * np.pi * np.outer(start + hop * np.arange(len(weight)), frequencies))
    return np.asarray(((frames @ waves.real + 1j * (frames @ waves.imag)) * phases).swapaxes(1, 2), np.complex64)


def measure_hum(planes: Planes, plane: int, frequencies: Floats, periods: int = 48, min_hop: int = 256) -> Hum:
    """Follow each tone's amplitude and phase, in steps of `periods` periods and at least `min_hop` samples."""
    length = planes.shape[1]
    hop = min(max(int(periods / frequencies[0]), min_hop), length // 2)
    n_steps, per_read, parts = length // hop + 2, 256, []
    for first in range(0, n_steps, per_read):
        start, stop = (first - 1) * hop, min(first + per_read, n_steps) * hop
        signal, valid = np.zeros((planes.channels, stop - start)), np.zeros(stop - start, bool)
        if (box := Box(plane, 0, 1, max(start, 0), min(stop, length))).shape[1] > 0:
            (values, known), inside = planes.read(box), slice(box.left - start, box.right - start)
            signal[:, inside], valid[inside] = np.where(known, values, 0)[:, 0], known[0]
        parts.append(_envelopes(signal, valid, start, frequencies, hop))
    envelopes = np.concatenate(parts, axis=2)
    # A window cut by an end is centred further in, and the last holds few samples or none.
    for end, inner, beyond in ((0, 1, 0), (-2, -3, length % hop)):
        reach = np.average(np.arange(hop + beyond), weights=np.hanning(2 * hop)[: hop + beyond]) / hop
        envelopes[..., end] += (envelopes[..., end] - envelopes[..., inner]) * (1 / reach - 1)
    envelopes[..., -1] = 2 * envelopes[..., -2] - envelopes[..., -3]
    return Hum(frequencies, envelopes, hop)


def _harmonics(lines: Floats, max_order: int = 24, max_loudest: int = 4, tolerance: float = 0.6 / SEGMENT) -> Floats:
    """The fundamental of the first line, whose order is at most `max_loudest`, and its overtones, aliased or not."""
    orders = np.arange(1, max_order + 1)
    misses = np.abs(lines[:, None] - lines[0] / orders[:max_loudest])
    fundamental = lines[misses.min(axis=1) < tolerance].min()
    folded = np.abs((fundamental * orders + 0.5) % 1 - 0.5)
    is_overtone = (np.abs(lines[:, None] - folded[1:]) < tolerance * orders[1:]).any(axis=1)
    return np.r_[fundamental, lines[is_overtone & (lines != fundamental)]]


def _is_hum(
    signal: Floats,
    valid: Bools,
    tones: Floats,
    max_drift: float = 0.33,
    max_locking: float = 0.12,
    min_power: float = 0.02,
) -> bool:
    """Whether the tones are steady, independent of the rest, and loud enough to do harm.

    From step to step, hum changes in amplitude and frequency by less than the share `max_drift`, unlike a pulse. If
    the rest's energy follows its phase by `max_locking`, both are one pattern. `min_power` is a share of the rest's.
    """
    stretch = Planes(np.where(valid, signal, np.nan), "CX")
    hum, whole = measure_hum(stretch, 0, tones), stretch.whole(0)
    strength = np.median(np.abs(hum.envelopes), axis=2)
    loudest = strength[:, 0].argmax()
    envelope = hum.envelopes[loudest, 0]
    wavering = np.abs(envelope[2:] * envelope[:-2] - np.square(envelope[1:-1]))
    if len(wavering) and np.median(wavering) > max_drift * strength[loudest, 0] ** 2:
        return False
    rest = (signal - hum(whole)[:, 0]) * valid
    rest -= ndimage.uniform_filter1d(rest, 2 * LONGEST_PERIOD)
    energy, phase = np.square(rest).sum(axis=0), np.exp(1j * np.angle(hum.phasors(0, whole)[loudest]))
    if max(abs(np.mean(energy * phase**n)) for n in (1, 2)) > max_locking * energy.mean():
        return False
    noise = np.median(np.abs(np.diff(rest)[:, valid[0, 1:]]), axis=1) / NORMAL_MAD / 2**0.5
    typical, top = np.quantile(np.abs(rest), [0.5, 0.97], axis=1)
    is_loud = np.square(strength).sum(axis=1) / 2 > min_power * np.square(rest).mean(axis=1)
    # The rest must have peaks, as neither noise nor another tone has. Otherwise the tones are the signal.
    return bool((is_loud & (top > 4 * noise) & (top > 2 * typical)).any())


def find_tones(values: NDArray[Any], valid: Bools, min_length: int = 1024, tries: int = 3) -> Floats:
    """The frequencies of any hum in a stretch `(C, 1, n)`. Only the `tries` loudest harmonic series are tested."""
    signal = np.where(valid, values - values[:, valid].mean(axis=1, dtype=float)[:, None, None], 0)[:, 0]
    signal = signal[np.diff(signal).any(axis=1)]
    if valid.sum() >= min_length and len(signal):
        signal /= np.abs(np.diff(signal)).mean(axis=1, keepdims=True)
        lines = _lines(signal)
        for _ in range(tries):
            if not len(lines):
                break
            tones = _harmonics(lines)
            if tones[0] > 1 / LONGEST_PERIOD and _is_hum(signal, valid, tones[tones > 1 / LONGEST_PERIOD]):
                return tones[tones > 1 / LONGEST_PERIOD]
            lines = lines[~np.isin(lines, [lines[0], *tones])]
    return np.empty(0)
