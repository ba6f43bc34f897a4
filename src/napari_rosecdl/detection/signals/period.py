"""The period of a signal, by the votes of its stretches at every octave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.filters import CELLS_PER_SIGMA, blur, smooth
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.dictionary.usage import CLEAR, Usage
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map

SHORTEST_LAG, LONGEST_LAG = 6, 128
"""In cells of one octave: the lags that a stretch may vote for. It holds each eight times or more."""
AS_CLEAR = 0.7
"""Of the highest peak. The shortest lag that reaches this is the period, and the others are its multiples."""
AGREE = 1.3
"""Votes within this factor are for one period, as a pulse quickens and slows."""


def _autocorrelations(stretches: Floats) -> Floats:
    """From `(C, n, length)`, each with its wildest values cut down."""
    stretches = stretches - stretches.mean(axis=2, keepdims=True)
    length, ceiling = stretches.shape[2], np.quantile(np.abs(stretches), 0.96, axis=2, keepdims=True)
    power = np.square(np.abs(fft.rfft(np.clip(stretches, -ceiling, ceiling), 2 * length))).sum(axis=0)
    sums = fft.irfft(power)[:, : length // 2]
    return np.asarray(sums / (sums[:, :1] + 1e-20))


def _peak_heights(correlations: Floats) -> Floats:
    """At each lag that may be voted for. A slow swing lifts every lag, so a peak counts from the dip before it."""
    last = min(LONGEST_LAG, correlations.shape[1] // 4)
    before, at, after = (correlations[:, shift : shift + last] for shift in range(3))
    height = (at - np.maximum(np.minimum.accumulate(at, axis=1), 0)) * ((at > before) & (at >= after))
    return np.pad(height[:, SHORTEST_LAG - 1 :], ((0, 0), (SHORTEST_LAG, 0)))


def _vote(correlations: Floats, height: Floats) -> tuple[float, float]:
    """The height of the peak that most stretches agree on, and its lag."""
    rows, lag = np.arange(len(height)), (height >= AS_CLEAR * height.max(axis=1, keepdims=True)).argmax(axis=1)
    before, at, after = (correlations[rows, lag + shift] for shift in (-1, 0, 1))
    lags = np.maximum(lag + np.clip((before - after) / (2 * (before - 2 * at + after) - 1e-9), -0.5, 0.5), 1)
    support = height[rows, lag] * (np.abs(np.log(lags[:, None] / lags)) < np.log(AGREE))
    best = support[support.sum(axis=1).argmax()]
    return (float(np.quantile(best, 0.6)), float(np.median(lags[best > 0]))) if best.any() else (0.0, 0.0)


def _comes_in_bursts(envelopes: Floats, correlations: Floats, lag: float, *, silent: float = 0.15) -> bool:
    """Whether most cycles stay under the share `silent` of the high envelope, so that the wave is the tone of a few
    bursts.

    It is judged by the stretches that repeat best at this lag.
    """
    alike = correlations[:, round(lag)]
    envelope = envelopes.sum(axis=0)[alike >= min(AS_CLEAR * alike.max(), alike.max())]
    cycles = ndimage.maximum_filter1d(envelope, round(lag) + 1)
    return bool(np.median(np.median(cycles, axis=1) / (np.quantile(envelope, 0.98, axis=1) + 1e-20)) < silent)


def _votes(
    waves: Floats, envelopes: Floats, *, lasting: float = 0.35, upside_down: float = 0.2
) -> Iterator[tuple[float, float]]:
    """The heights and lags that an octave's wave and its envelope vote for.

    A wave that has a period keeps the share `lasting` of its peak three periods on. One whose autocorrelation lies more
    than `upside_down` below 0 is at half its period.
    """
    wave, envelope = _autocorrelations(waves), _autocorrelations(envelopes)
    height, lag = _vote(wave, _peak_heights(wave))
    # A burst that rings correlates at its first lags only.
    lasts = height and np.quantile(wave[:, int(2.5 * lag) : int(3.5 * lag)].max(axis=1), 0.6) > lasting * height
    if lasts and not _comes_in_bursts(envelopes, wave, lag):
        yield height, lag
    # The envelope also repeats where the wave is upside down, half a period on.
    heights = _peak_heights(envelope)
    yield _vote(envelope, heights * (wave[:, : heights.shape[1]] > -upside_down))


def _octaves(
    sample: Sample, *, count: int = 16, cells: int = 1024, faintest: float = 1e-3
) -> Iterator[tuple[Floats, Floats, int]]:
    """Stretches of each octave's wave; their envelopes, which repeat even if pulses differ in shape; and their grid.

    There are up to `count` stretches of so many `cells`. An octave with less than the share `faintest` of the signal
    holds only what the instrument adds.
    """
    signal, step = np.concatenate(sample.images, axis=2), 1
    signal = smooth(signal[signal.any(axis=(1, 2))], CELLS_PER_SIGMA / 2)
    least = faintest * np.median(np.abs(signal - blur(signal, LONGEST_LAG))[..., ::7])
    while (length := min(cells, signal.shape[2])) >= 16 * SHORTEST_LAG:
        starts = np.linspace(0, signal.shape[2] - length, min(2 * signal.shape[2] // length - 1, count))
        stretches = signal[:, 0, starts.astype(int)[:, None] + np.arange(length)]
        wave = stretches - ndimage.gaussian_filter1d(stretches, 3 * CELLS_PER_SIGMA)
        if np.median(np.abs(wave)) >= least:
            yield wave, ndimage.gaussian_filter1d(np.abs(wave), 2.5 * CELLS_PER_SIGMA), step
        signal, step = smooth(signal, CELLS_PER_SIGMA, 2), 2 * step


def _pulse_intervals(
    envelopes: Floats, *, factor: float = 1.7, over_low: float = 3.0, of_high: float = 0.4
) -> tuple[float, float]:
    """The share of the intervals between pulses that lie within a `factor` of the usual one, and that one.

    A pulse stands `over_low` times over its stretch's lower quartile, and reaches the share `of_high` of the high ones.
    """
    envelope = envelopes.sum(axis=0)
    low, high = np.quantile(envelope, [0.25, 0.98], axis=1, keepdims=True)
    is_pulse = envelope > np.maximum(over_low * low, of_high * high)
    stretch, at = np.nonzero(is_pulse & (envelope == ndimage.maximum_filter1d(envelope, 2 * SHORTEST_LAG + 1)))
    intervals = np.diff(at)[np.diff(stretch) == 0]
    if len(intervals) < 8 * len(envelope):
        return 0.0, 0.0
    usual = float(np.median(intervals))
    covered = intervals[np.abs(np.log(intervals / usual)) < np.log(factor)].sum()
    return float(covered / envelope.size), usual


def _at_lag(waves: Floats, lag: float) -> float:
    is_resolved = SHORTEST_LAG / 2 <= lag < waves.shape[2] / 8
    return float(np.median(_autocorrelations(waves)[:, round(lag)])) if is_resolved else 0.0


def measure_period(sample: Sample, *, clear: float = 0.42, overtone: float = 0.5, even: float = 0.85) -> int:
    """In samples, or 0 if there is none. Where pulses come too unevenly to correlate, their usual interval.

    The autocorrelation at the period must reach `clear`: noise reaches 0.3, and a pulse with every third beat early
    0.5. Where a slower octave lies `overtone` below 0 at a lag, and twice that lag repeats too, the lag is its
    overtone's. Pulses have a period if the share `even` of their intervals are alike, as under a half are at random.
    """
    octaves = list(_octaves(sample))
    by_octave = thread_map(lambda octave: [(x, lag * octave[2]) for x, lag in _votes(*octave[:2])], octaves)
    votes = [*chain.from_iterable(by_octave)]
    least = max(clear, AS_CLEAR * max((height for height, _ in votes), default=0))
    if lags := [lag for height, lag in votes if height >= least]:
        lag = max((height, lag) for height, lag in votes if min(lags) <= lag < AGREE * min(lags))[1]
        is_overtone = any(_at_lag(waves, lag / step) < -overtone for waves, _, step in octaves)
        return round(min([x for x in lags if is_overtone and abs(np.log(x / lag / 2)) < np.log(AGREE)], default=lag))
    share, interval = max(
        (tuple(np.multiply(_pulse_intervals(x), (1, step))) for _, x, step in octaves), default=(0, 0)
    )
    return round(interval) if share >= even else 0


def with_period(usage: Usage, dictionary: Dictionary, views: Sequence[View]) -> tuple[Usage, int]:
    """Separate patterns have a period too if they come evenly."""
    if dictionary.period or not dictionary.has_objects:
        # Cycles touch each other, and yet each is an object. The swings of a noise lie apart, and yet none is.
        return usage._replace(isolation=float(dictionary.has_objects), variety=0.0), dictionary.period
    found = (view.encoder.main_occurrences(view.codes) for view in views)
    places = (index[amplitude > CLEAR * views[0].encoder.lam, 2] for index, amplitude in found)
    return usage, _usual_interval([*places]) if usage.isolation else 0


def _usual_interval(places: Sequence[Ints], *, factor: float = 1.25, share: float = 0.6, least: int = 15) -> int:
    """Of each tile's occurrences, if they come evenly. Otherwise 0.

    They do if a `factor` around the median holds this `share` of the intervals. At random it holds a sixth.
    """
    intervals = np.concatenate([np.diff(np.sort(at)) + 1 for at in places])
    if len(intervals) < least:
        return 0
    usual = float(np.median(intervals.astype(float)))
    return int(usual) if (np.abs(np.log(intervals / usual)) < np.log(factor)).mean() >= share else 0
