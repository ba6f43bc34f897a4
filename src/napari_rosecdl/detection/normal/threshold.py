"""The default threshold: where the peaks leave the tail that the ordinary ones draw."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.engine.kernel import Floats, Ints

FLOOR = 3.5
"""Scores below this are never part of an event."""
TAIL = (1 / 4, 1 / 20)
"""The shares of all peaks between which the tail's decay is measured. Events hardly reach so far down."""
FALSE_SHARE = 0.12
"""Of the events: how many that tail is expected to supply."""
MID_RANK = 0.5
"""Taken off each event's rank: a lone peak, such as a clean field's highest, must score more, and a crowd need not."""
SURE = (9.5, 5)
"""Many events lengthen the tail. However long it is, a score is an event from the first figure, provided that it is
so many times the score at which the tail begins."""
AMONG_OBJECTS = (8.6, 11.5)
"""Between isolated patterns most peaks are noise, and say nothing of the patterns' own tail. The most unusual of a
thousand objects scores under the first figure, and under the second if they come in any strength."""
OF_TYPICAL = (0.85, 0.5)
"""Beside clear events, a far weaker peak is more likely ordinary. The threshold rises to this share of a geometric
mean, in which the events' mean score has this weight."""
AMONG_CYCLES = 0.95
"""That share in a signal with a period, where the scores of clear events saturate."""
POPULATION = (5, 1.6)
"""So many events, with a gap of this ratio below them, stand apart from the ordinary peaks, and all of them count."""
_EDGES = np.expm1(np.linspace(0, 7, 513))


def count_peaks(score: Floats) -> Ints:
    """A histogram of all local maxima, however low. Those of tiles add up."""
    middle, highest = score[:, 1:-1], np.maximum(np.maximum(score[:, :-2], score[:, 2:]), score[:, 1:-1])
    is_peak = (middle > score[:, :-2]) & (middle == highest)
    is_peak[1:] &= middle[1:] >= highest[:-1]
    is_peak[:-1] &= middle[:-1] >= highest[1:]
    return np.histogram(np.minimum(highest.compress(is_peak.ravel()), _EDGES[-1]), _EDGES)[0]


def _limits(peaks: Ints, ranks: NDArray[np.int64], usage: Usage) -> NDArray[np.float64]:
    """What the k-th strongest event must score, by Benjamini and Hochberg's rule on an exponential tail."""
    above = np.append(0, np.cumsum(peaks[::-1]))
    low, high = np.interp(np.multiply(TAIL, above[-1]), above, _EDGES[::-1]) if above[-1] else (0, SURE[0])
    decay = (high - low) / np.log(TAIL[0] / TAIL[1])
    limits = high + decay * np.log(np.maximum(TAIL[1] * above[-1] / (FALSE_SHARE * (ranks - MID_RANK)), 1))
    limits = np.minimum(limits, max(SURE[0], SURE[1] * low))
    shares = np.array([usage.isolation - usage.variety, usage.variety])
    return np.asarray((1 - usage.isolation) * limits + shares @ AMONG_OBJECTS)


def default_threshold(
    scores: NDArray[np.floating], peaks: Ints, usage: Usage, is_signal: bool = False, period: int = 0
) -> float:
    """`scores` are the candidates', in falling order. `peaks` is the sum of `count_peaks` over all tiles."""
    heights = scores.astype(float)
    # A signal may have too few peaks to show their tail.
    limits = _limits(peaks, np.arange(1, len(heights) + 2), usage._replace(isolation=1.0) if is_signal else usage)
    passed = np.flatnonzero(heights >= limits[:-1])
    if not len(passed):
        return float(limits[0])
    limit, typical = limits[passed[-1]], heights[: passed[-1] + 1].mean()
    share = AMONG_CYCLES if period else OF_TYPICAL[0]
    raised = max(limit, share * limit * (typical / limit) ** OF_TYPICAL[1])
    upper, lower = (x[: passed[-1] + 1] for x in (heights, np.append(heights[1:], FLOOR)))
    gaps = np.flatnonzero(upper >= POPULATION[1] * lower)
    ends = gaps[(np.diff(gaps, prepend=-1) >= POPULATION[0]) & (lower[gaps] < raised)]
    if len(ends):
        return float(max(np.sqrt(upper * lower)[ends[-1]], limit))
    return float(raised)
