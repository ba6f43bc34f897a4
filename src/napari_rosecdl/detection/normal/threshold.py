"""The default threshold: where the peaks leave the tail that the ordinary ones draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.descriptors import GRID
from napari_rosecdl.detection.normal.structure import Structure
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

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
LOUDEST = 10
"""In that mean, no event of an image counts for more than this many times the limit, or it would hide the others."""
SHOULDER = (0.75, 0.85)
"""Where look-alikes were sought, the threshold follows the second of these quantiles of the peaks."""
ABOVE_CONTROLS = 1.15
"""The threshold beside controls, over the highest peak of the usual one."""
MOST_RAISED, ONE_KIND = 1.5, 1.4
"""The threshold rises by no more than the first factor, and stays the second below the middle event."""

_EDGES = np.expm1(np.linspace(0, 7, 513))


def _is_peak(score: Floats) -> Bools:
    """Of all but the first and the last column."""
    middle, highest = score[:, 1:-1], np.maximum(np.maximum(score[:, :-2], score[:, 2:]), score[:, 1:-1])
    is_peak = (middle > score[:, :-2]) & (middle == highest)
    is_peak[1:] &= middle[1:] >= highest[:-1]
    is_peak[:-1] &= middle[:-1] >= highest[1:]
    return is_peak


def count_peaks(score: Floats) -> Ints:
    """A histogram of all local maxima, however low. Those of tiles add up."""
    return np.histogram(np.minimum(score[:, 1:-1][_is_peak(score)], _EDGES[-1]), _EDGES)[0]


class Reach(NamedTuple):
    """What the peaks of an image's score reach, where look-alikes were sought."""

    shoulder: float
    """Most ordinary peaks are lower."""
    highest: float
    pixels: float

    @property
    def limit(self) -> float:
        """The threshold that they suggest."""
        return 3 + 1.4 * self.shoulder

    @classmethod
    def of(cls, scores: Sequence[Floats], step: int, structure: Structure) -> Reach:
        """Each peak counts by the structure under it: the many on a bare ground say nothing of those on the cells."""
        heights: list[Floats] = [np.zeros(1)]
        weights: list[Floats] = [np.full(1, 1e-9)]
        for score, weight, judged in zip(scores, structure.weights, structure.judged, strict=True):
            y, x = np.nonzero(_is_peak(score) & (score[:, 1:-1] > 0))
            cells = y * step // GRID, (x + 1) * step // GRID
            heights.append(score[y, x + 1][judged[cells]])
            weights.append(weight[cells][judged[cells]])
        joined = np.concatenate(heights)
        lower, upper = np.quantile(joined, SHOULDER, weights=np.concatenate(weights), method="inverted_cdf")
        # A steeper rise is that of the events, where they are many of the peaks.
        shoulder = min(upper, MOST_RAISED * lower)
        pixels = GRID**2 * max(sum(map(np.count_nonzero, structure.judged)), 1)
        return cls(max(float(shoulder), 1.0), float(max(joined.max(), FLOOR)), float(pixels))


def look_alike_threshold(scores: NDArray[np.floating], own: Reach, controls: Reach | None, pixels: float) -> float:
    """From what ordinary data reaches, which is more in more pixels. `scores` are the candidates', in falling order."""
    limit, measured = own.limit, 1e6
    if controls is not None:
        # Controls that hold rare things themselves reach too high.
        limit, measured = min(ABOVE_CONTROLS * controls.highest, MOST_RAISED * controls.limit), controls.pixels
    limit *= 1 + 0.1 * np.log(max(pixels / measured, 1))
    passed = scores[scores >= limit]
    # Beside clear events, a far weaker peak is more likely ordinary. The rise is bounded, so a loud one hides none.
    typical = passed[(len(passed) - 1) // 2] if len(passed) else limit
    raised = min(limit * (typical / limit) ** 0.7, typical / ONE_KIND)
    return float(np.clip(raised, limit, MOST_RAISED * limit))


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
    limit, typical = limits[passed[-1]], heights[: passed[-1] + 1]
    typical = (typical if is_signal else np.minimum(typical, LOUDEST * limit)).mean()
    share = AMONG_CYCLES if period else OF_TYPICAL[0]
    raised = max(limit, share * limit * (typical / limit) ** OF_TYPICAL[1])
    upper, lower = (x[: passed[-1] + 1] for x in (heights, np.append(heights[1:], FLOOR)))
    gaps = np.flatnonzero(upper >= POPULATION[1] * lower)
    ends = gaps[(np.diff(gaps, prepend=-1) >= POPULATION[0]) & (lower[gaps] < raised)]
    if len(ends):
        return float(max(np.sqrt(upper * lower)[ends[-1]], limit))
    return float(raised)
