"""The default threshold: above what ordinary places reach."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.descriptors import GRID
from napari_rosecdl.detection.normal.structure import Structure, values_on
from napari_rosecdl.engine.kernel import Floats, Ints

FLOOR = 3.5
"""Scores below this are never part of an event."""
ODDEST_OBJECT, ODDEST_STAR = 8.6, 11.5
"""What the most unusual of a thousand separate objects stays under, if they have one strength and if they have any."""

_EDGES = np.expm1(np.linspace(0, 7, 513))


def count_peaks(score: Floats) -> Ints:
    """A histogram of all local maxima, however low. Those of tiles add up."""
    middle, highest = score[:, 1:-1], np.maximum(np.maximum(score[:, :-2], score[:, 2:]), score[:, 1:-1])
    is_peak = (middle > score[:, :-2]) & (middle == highest)
    is_peak[1:] &= middle[1:] >= highest[:-1]
    is_peak[:-1] &= middle[:-1] >= highest[1:]
    return np.histogram(np.minimum(middle[is_peak], _EDGES[-1]), _EDGES)[0]


class Reach(NamedTuple):
    """The scores that an image reaches, where look-alikes were sought."""

    shoulder: float
    """Most of its structure scores less."""
    highest: float
    pixels: float

    @property
    def limit(self) -> float:
        """The threshold that they suggest."""
        return 4 + 1.8 * self.shoulder

    @classmethod
    def of(cls, scores: Sequence[Floats], step: int, structure: Structure, share: float = 0.7) -> Reach:
        """Places count by their structure: the many on a bare ground say nothing of those on the cells."""
        maps = [score[:: GRID // step, :: GRID // step] for score in scores]
        shoulder = np.quantile(values_on(maps, structure.draw()), share)
        highest = max(values.max(initial=FLOOR, where=ok) for values, ok in zip(maps, structure.judged, strict=True))
        pixels = GRID**2 * max(sum(map(np.count_nonzero, structure.judged)), 1)
        return cls(max(float(shoulder), 1.0), float(highest), float(pixels))


def _grown(limit: float, pixels: float, measured: float) -> float:
    """Ordinary places reach higher in more pixels than those that the limit was measured on."""
    return float(limit * (1 + 0.1 * np.log(max(pixels / measured, 1))))


def _above_crowd(scores: NDArray[np.floating], limit: float, pixels: float, crowd: int = 20) -> float:
    """Many ordinary objects give many peaks just under the limit, and the highest few of them then pass it.

    So the limit is twice the peak that a `crowd` for each megapixel lies above, and rises by half at most.
    """
    rank, below = int(crowd * max(pixels / 1e6, 1)), scores[scores < limit]
    return float(np.clip(2 * below[rank], limit, 1.5 * limit)) if len(below) > rank else limit


def look_alike_limit(scores: NDArray[np.floating], own: Reach, controls: Reach | None, pixels: float) -> float:
    """What ordinary data reaches. `scores` are the candidates', in falling order."""
    if controls is None:
        return _above_crowd(scores, _grown(own.limit, pixels, 1e6), pixels)
    # Controls that hold rare things themselves reach too high.
    return _grown(min(1.1 * controls.highest, 1.5 * controls.limit), pixels, controls.pixels)


def tail_limit(
    scores: NDArray[np.floating],
    peaks: Ints,
    usage: Usage,
    *,
    tail: tuple[float, float] = (1 / 4, 1 / 20),
    false_share: float = 0.12,
    sure: float = 9.5,
) -> float:
    """Where the candidates leave an exponential tail, by Benjamini and Hochberg's rule.

    `peaks` is the sum of `count_peaks` over all tiles. The decay is measured between the two shares `tail` of them, and
    it may supply the `false_share` of the events. Many events lengthen it, so a score from `sure` on is an event if it
    is five times that where the tail begins. Between isolated patterns most peaks are noise.
    """
    above = np.append(0, np.cumsum(peaks[::-1]))
    low, high = np.interp(np.multiply(tail, above[-1]), above, _EDGES[::-1]) if above[-1] else (0, sure)
    # Ranks count from a half: a lone peak, such as a clean field's highest, must score more, and a crowd need not.
    decay, ranks = (high - low) / np.log(tail[0] / tail[1]), np.arange(len(scores) + 1) + 0.5
    limits = high + decay * np.log(np.maximum(tail[1] * above[-1] / (false_share * ranks), 1))
    shares = np.array([usage.isolation - usage.variety, usage.variety])
    limits = (1 - usage.isolation) * np.minimum(limits, max(sure, 5 * low)) + shares @ (ODDEST_OBJECT, ODDEST_STAR)
    return float(limits[np.flatnonzero(scores >= limits[:-1]).max(initial=0)])


def rise_beside_events(
    scores: NDArray[np.floating],
    limit: float,
    n_tiles: int = 1,
    *,
    loud: tuple[float, float] = (3, 6),
    clear: float = 1.25,
    power: float = 0.55,
    reach: float = 3,
    strays: int = 5,
) -> float:
    """The threshold over the limit. Beside clear events, a far weaker peak is more likely ordinary.

    So that a loud thing hides no other, no event counts for more than the third strongest, or than `loud` times the
    limit. The threshold rises with a `power` of the typical one, which stays `clear` of it. No peak is ordinary if it
    is over `reach` times the third under the limit. More weak peaks than `strays` in a tile are a kind of their own,
    and lower the threshold again.
    """
    if not len(ratios := scores[scores >= limit] / limit):
        return 1.0
    typical = float(np.exp(np.log(np.minimum(ratios, np.clip(ratios[:3][-1], *loud))).mean()))
    ordinary = float(np.append(scores[scores < limit], [FLOOR] * 3)[2])
    rise = max(min(typical**power, typical / clear, reach * ordinary / limit), 1.0)
    weak = max(int(np.count_nonzero(ratios < 1.1 * rise)), strays * n_tiles)
    return float(rise ** ((strays * n_tiles / weak) ** 2))
