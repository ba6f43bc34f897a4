"""stumpy's matrix profile as a score for each sample. Its cost is quadratic, so it gets a long signal in parts."""

import numpy as np
import stumpy
from scipy import signal

PART_PATTERNS = 200
"""Enough for every usual pattern to have a twin, and few enough that a rare one often has none."""
LEAST_PART = 10_000
"""In samples. A shorter part would save little."""
NEIGHBOUR = 10
"""The distance to the nearest one would miss a rare pattern that occurs twice."""
DRIFT = 0.7
"""Cycles per pattern, below which the tuned profile's signal is filtered out."""


def _profile(channel: np.ndarray, length: int, window: int, normalize: bool, k: int) -> np.ndarray:
    parts = np.array_split(channel, max(1, len(channel) // max(PART_PATTERNS * length, LEAST_PART)))
    distances = (stumpy.stump(part, window, normalize=normalize, k=k)[:, k - 1].astype(float) for part in parts)
    return np.concatenate([np.pad(part, (window // 2, (window - 1) // 2), "edge") for part in distances])


def usual(channels: np.ndarray, length: int) -> np.ndarray:
    """stumpy's defaults and a window of one pattern, summed over the channels `(C, T)`."""
    return sum(_profile(channel, length, length, normalize=True, k=1) for channel in channels.astype(float))


def tuned(channels: np.ndarray, length: int) -> np.ndarray:
    """The best of six settings, tried on real ECGs."""
    level = signal.sosfiltfilt(signal.butter(2, DRIFT, "high", fs=length, output="sos"), channels.astype(float))
    return sum(_profile(channel, length, max(length // 2, 3), normalize=False, k=NEIGHBOUR) for channel in level)
