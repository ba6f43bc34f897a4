"""stumpy's matrix profile as a score for each sample. Its cost is quadratic, so it gets a coarser signal, in parts."""

import numpy as np
import stumpy
from scipy import ndimage, signal

BEAT_SAMPLES = 48
"""After resampling."""
PART_BEATS = 200
"""Enough for every usual beat to have a twin, and few enough that a rare one often has none."""
WINDOWS = {"profile, half a beat": BEAT_SAMPLES // 2, "profile, one beat": BEAT_SAMPLES}
LAGS = (40, 600)
"""The periods looked for, in samples: heartbeats at the usual sampling rates."""


def period(channel: np.ndarray) -> int:
    """From the autocorrelation of the slope's strength: its first peak that is nearly the highest."""
    strength = ndimage.gaussian_filter1d(np.abs(np.diff(channel[:100_000])), LAGS[0] / 8)
    strength -= strength.mean()
    correlation = signal.correlate(strength, strength)[len(strength) - 1 :][slice(*LAGS)]
    peaks = signal.find_peaks(correlation)[0]
    return LAGS[0] + int(peaks[correlation[peaks] > 0.7 * correlation[peaks].max()][0])


def _profile(channel: np.ndarray, window: int) -> np.ndarray:
    parts = np.array_split(channel, max(1, len(channel) // (PART_BEATS * BEAT_SAMPLES)))
    centred = (window // 2, window - 1 - window // 2)
    return np.concatenate([np.pad(stumpy.stump(part, window).P_, centred, "edge") for part in parts])


def scores(channels: np.ndarray) -> dict[str, np.ndarray]:
    """For each window length, the sum of the profiles of the channels `(C, T)`, each window at its centre."""
    channels = channels.astype(float)
    beat = period(channels[0])
    coarse = signal.resample_poly(channels, BEAT_SAMPLES, beat, axis=1, padtype="mean")
    places = np.arange(channels.shape[1]) * BEAT_SAMPLES / beat, np.arange(coarse.shape[1])
    return {name: np.interp(*places, sum(_profile(x, window) for x in coarse)) for name, window in WINDOWS.items()}
