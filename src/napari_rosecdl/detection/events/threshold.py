"""The default threshold, from the scores of all the peaks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

USUAL = 11.0
"""The highest of a million places of pure noise scores about 8, and of a clean real texture about 10."""
LOWEST = 5.5
POPULATION = 10
"""So many events, standing apart from the rest, are believed even below the usual threshold."""
CLEAR_GAP = 2.5
SEVERAL = 3
"""Several peaks this far above a weaker population are the rare ones, and the weaker are bulk."""
MOST_RARE = 0.2
"""What this share of all patterns has, such as the ragged edge of a binary scan, is not rare."""
FALSE_ALARMS = 0.3
"""How many peaks of the bulk's tail are expected above its end."""
OF_TYPICAL = 0.62
"""Beside clear events, a peak far weaker than they are is more likely the bulk's tail."""
HIGHEST_GUESS = 3 * USUAL
"""Where no peak stands apart, events may be making the tail look longer than it is."""
MOST_RAISED = 1.5 * USUAL
"""One huge artefact must not hide the events below it."""


def _tail_ends(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each k, where the peaks after the strongest k would end if their tail were exponential."""
    skipped = np.arange(len(scores) + 1)
    count, padded = len(scores) - skipped, np.append(scores, 0)
    high, low = padded[skipped + count // 16], padded[skipped + count // 4]
    decay = (high - low) / np.log(4)
    return np.maximum(high + decay * np.log(np.maximum(count / 16, 1) / FALSE_ALARMS), LOWEST)


def _above_clear_gap(scores: NDArray[np.floating], least: int, most: int) -> float | None:
    """A threshold in the lowest wide gap that has from `least` to `most` peaks above it."""
    upper, lower = scores[least - 1 : -1][: most - least + 1], scores[least:][: most - least + 1]
    gaps = np.flatnonzero(upper > CLEAR_GAP * lower)
    return float(np.sqrt(upper[gaps[-1]] * lower[gaps[-1]])) if len(gaps) else None


def default_threshold(scores: NDArray[np.floating], heavy_tailed: bool, patterns: int) -> float:
    """`scores` are in falling order, from data with about `patterns` occurrences.

    With `heavy_tailed`, ordinary patterns may score above the usual threshold.
    """
    ends = _tail_ends(scores.astype(float))
    apart = np.flatnonzero(scores > ends[1:])
    count = int(apart[-1]) + 1 if len(apart) else 0
    base = USUAL
    if ends[count] > USUAL and heavy_tailed:
        base = float(ends[count]) if count else min(float(ends[0]), HIGHEST_GUESS)
    elif ends[count] < USUAL and count >= POPULATION and _above_clear_gap(scores, SEVERAL, count - 1) is None:
        base = float(ends[count])
    events, most = scores[scores >= base], int(MOST_RARE * patterns)
    if len(events) > most > 0 and (raised := _above_clear_gap(events, 1, most)):
        return raised
    return float(np.clip(OF_TYPICAL * np.median(events), base, max(base, MOST_RAISED))) if len(events) else base
