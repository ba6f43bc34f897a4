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
"""A population this far above the weaker one is the rare one, and the weaker is bulk."""
FALSE_ALARMS = 0.3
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


def default_threshold(scores: NDArray[np.floating], heavy_tailed: bool) -> float:
    """`scores` are in falling order. With `heavy_tailed`, ordinary patterns may score above the usual threshold."""
    ends = _tail_ends(scores.astype(float))
    apart = np.flatnonzero(scores > ends[1:])
    count = int(apart[-1]) + 1 if len(apart) else 0
    is_believed = heavy_tailed if ends[count] > USUAL else count >= POPULATION
    if is_believed and ends[count] < USUAL:
        clear = scores[POPULATION - 1 : count]
        is_believed = not (clear[:-1] > CLEAR_GAP * clear[1:]).any()
    base = min(float(ends[count]), np.inf if count else HIGHEST_GUESS) if is_believed else USUAL
    events = scores[scores >= base]
    return float(np.clip(OF_TYPICAL * np.median(events), base, max(base, MOST_RAISED))) if len(events) else base
