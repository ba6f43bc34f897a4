"""stumpy's matrix profile as a score for each sample. Its cost is quadratic, so it gets a coarser signal, in parts."""

import numpy as np
import stumpy
from scipy import ndimage, signal

BEAT_SAMPLES = 48
"""After resampling."""
PART_BEATS = 200
"""Enough for every usual beat to have a twin, and few enough that a rare one often has none."""
NEIGHBOUR = 10
"""The distance to the nearest one would miss a rare beat that occurs twice."""
DRIFT = 0.7
"""Cycles per beat, below which the tuned profile's signal is filtered out."""
LAGS = (40, 600)
"""The periods looked for, in samples: heartbeats at the usual sampling rates."""


def period(channel: np.ndarray) -> int:
    """From the autocorrelation of the slope's strength: its first peak that is nearly the highest."""
    strength = ndimage.gaussian_filter1d(np.abs(np.diff(channel[:100_000])), LAGS[0] / 8)
    strength -= strength.mean()
    correlation = signal.correlate(strength, strength)[len(strength) - 1 :][slice(*LAGS)]
    peaks = signal.find_peaks(correlation)[0]
    return LAGS[0] + int(peaks[correlation[peaks] > 0.7 * correlation[peaks].max()][0])


def _profile(channel: np.ndarray, window: int, normalize: bool, k: int) -> np.ndarray:
    parts = np.array_split(channel, max(1, len(channel) // (PART_BEATS * BEAT_SAMPLES)))
    distances = (stumpy.stump(part, window, normalize=normalize, k=k)[:, k - 1].astype(float) for part in parts)
    return np.concatenate([np.pad(part, (window // 2, window - 1 - window // 2), "edge") for part in distances])


def scores(channels: np.ndarray) -> dict[str, np.ndarray]:
    """The sum of the profiles of the channels `(C, T)`, each window at its centre.

    "usual" has stumpy's defaults and a window of one beat. "tuned" is the best of six settings, tried on real ECGs.
    """
    channels = channels.astype(float)
    beat = period(channels[0])
    coarse = signal.resample_poly(channels, BEAT_SAMPLES, beat, axis=1, padtype="mean")
    level = signal.sosfiltfilt(signal.butter(2, DRIFT, "high", fs=BEAT_SAMPLES, output="sos"), coarse)
    profiles = {
        "profile, usual": sum(_profile(x, BEAT_SAMPLES, normalize=True, k=1) for x in coarse),
        "profile, tuned": sum(_profile(x, BEAT_SAMPLES // 2, normalize=False, k=NEIGHBOUR) for x in level),
    }
    places = np.arange(channels.shape[1]) * BEAT_SAMPLES / beat, np.arange(coarse.shape[1])
    return {name: np.interp(*places, profile) for name, profile in profiles.items()}
