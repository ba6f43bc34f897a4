"""How much each map counts, by the evidence of its own values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.features.feature import CueMap
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.normal.registry import Cue
from napari_rosecdl.engine.kernel import Floats

SHOULDER, TIP = 0.05, 0.002
"""Shares of all places. What is rare lifts the highest of them and leaves the shoulder where it is."""
SHOULDER_RANGE = (1.2, 4)
"""In standard deviations. Below it the map is nearly flat; above it, the events are so many that they fill it."""
CONCLUSIVE = 8
"""A tip this many times the shoulder is as good as evidence gets. Noise reaches 2."""
POWER = 3
"""High enough that a dozen blind maps do not drown the one that sees."""
OTHER_SIDE = 0.6, 5, 10
"""A few dopants among many vacancies are too few to lift a tip. So one side of a map has at least this share of the
other's weight, as its highest value rises between these standard deviations."""
NO_OBJECTS = 0.1
"""The weight of the residual in a signal that is not made of objects. There it is high at every spike."""


def _tip_over_shoulder(high: Floats, count: int) -> float:
    """From the values above 1 among so many."""
    if not len(high):
        return 1 / SHOULDER_RANGE[0]
    shoulder, tip = np.maximum(len(high) - 1 - (np.array([SHOULDER, TIP]) * count).astype(int), 0)
    high = np.sort(high)
    return min(float(high[tip:].mean() / np.clip(high[shoulder], *SHOULDER_RANGE)), CONCLUSIVE)


class Evidence(NamedTuple):
    """Of one map over the sample, for its values above the usual and for those below."""

    lift: Floats
    """How far the mean of the highest stands above the shoulder."""
    highest: Floats

    @classmethod
    def of(cls, found: CueMap, deviations: Sequence[Floats]) -> Evidence:
        lift, highest = np.zeros((2, 2))
        for side in range(0 if found.stands_alone else 1 + found.is_signed):
            high = np.abs(np.concatenate([x.compress((x < -1 if side else x > 1).ravel()) for x in deviations]))
            lift[side], highest[side] = _tip_over_shoulder(high, sum(x.size for x in deviations)), high.max(initial=0)
        return cls(lift, highest)


def weigh(context: Context, cues: Sequence[Cue], maps: Sequence[CueMap], evidence: Sequence[Evidence]) -> Floats:
    """`(n, 2)`: the weights of each map's values above the usual, and below it. `cues` are the maps' sources.

    Those that compete have unit norm together, so that the score stays in standard deviations.
    """
    weights, competes = np.zeros((len(maps), 2)), np.array([not found.stands_alone for found in maps])
    for row, cue, found, (lift, highest) in zip(weights, cues, maps, evidence, strict=True):
        row[:] = cue.weight(context) * np.array([1, found.is_signed])
        if not found.stands_alone:
            row *= lift**POWER
            if found.is_signed:
                is_clear = np.interp(highest, OTHER_SIDE[1:], (0, 1))
                row[:] = np.maximum(row, OTHER_SIDE[0] * row.max() * is_clear)
    norm = np.linalg.norm(weights[competes])
    for row, cue in zip(weights, cues, strict=True):
        if cue.least_weight:
            row *= np.clip(row / (norm * cue.least_weight) - 1, 0, 1)
    weights[competes] /= np.linalg.norm(weights[competes])
    if context.dictionary.is_signal:
        weights[competes] *= context.usage.blend(dense=NO_OBJECTS, isolated=1)
    return weights
