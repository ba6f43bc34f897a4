"""How much each map counts, by the evidence of its own values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.features.feature import CueMap
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.engine.kernel import Floats

SHOULDER, TIP = 0.05, 0.002
"""Shares of all places. What is rare lifts the highest of them and leaves the shoulder where it is."""
LEAST_SHOULDER, MOST_SHOULDER = 1.2, 4
"""In standard deviations. Below these the map is nearly flat; above them, the events are so many that they fill it."""
CONCLUSIVE = 8
"""A tip this many times the shoulder is as good as evidence gets. Noise reaches 2."""
POWER = 3
"""High enough that a dozen blind maps do not drown the one that sees."""
BLOCKS, LOUD_BLOCKS = 36, 4
"""Of about so many blocks, one in so many is left out."""
ELSEWHERE = (2.6, 3.2)
"""The lift outside those blocks, from that of noise to that of things worth finding."""
DROWNED = (1.5, 2.0)
"""The lift with those blocks over that without, from where they hold the same faults to where they hold another."""
OTHER_SIDE, CLEAR_SIDE = 0.6, (5, 10)
"""A few dopants among many vacancies are too few to lift a tip. So one side of a map has at least this share of the
other's weight, as its highest value rises between these standard deviations."""
NO_OBJECTS = 0.1
"""The weight of the residual in a signal that is not made of objects. There it is high at every spike."""


def tip_over_shoulder(high: Floats, count: int) -> float:
    """From the values above 1 among so many."""
    if not len(high):
        return 1 / LEAST_SHOULDER
    shoulder, tip = np.maximum(len(high) - 1 - (np.array([SHOULDER, TIP]) * count).astype(int), 0)
    high = np.sort(high)
    return min(float(high[tip:].mean() / np.clip(high[shoulder], LEAST_SHOULDER, MOST_SHOULDER)), CONCLUSIVE)


def _without_loudest(values: Sequence[Floats]) -> tuple[Floats, int]:
    """The values above 1 outside the few blocks that hold the highest, and among how many they lie."""
    side = math.ceil((BLOCKS / len(values)) ** 0.5)
    blocks = [x for tile in values for rows in np.array_split(tile, side) for x in np.array_split(rows, side, axis=1)]
    high = [x[x > 1] for x in blocks]
    kept = np.argsort([x.max(initial=0) for x in high])[: -len(blocks) // LOUD_BLOCKS]
    return np.concatenate([high[n] for n in kept]), sum(blocks[n].size for n in kept)


class Evidence(NamedTuple):
    """Of one map over the sample, for its values above the usual and for those below."""

    lift: Floats
    """How far the mean of the highest stands above the shoulder."""
    highest: Floats
    lift_elsewhere: Floats
    """The same away from an image's loudest things."""

    @classmethod
    def of(cls, found: CueMap, deviations: Sequence[Floats]) -> Evidence:
        lift, highest, elsewhere = np.zeros((3, 2))
        for side in range(0 if found.stands_alone else 1 + found.is_signed):
            values = [-x if side else x for x in deviations]
            high = np.concatenate([x.compress((x > 1).ravel()) for x in values])
            lift[side], highest[side] = tip_over_shoulder(high, sum(x.size for x in values)), high.max(initial=0)
            elsewhere[side] = tip_over_shoulder(*_without_loudest(values)) if len(found.values) > 1 else 0
        return cls(lift, highest, elsewhere)


def _by_lift(priors: Floats, lifts: Floats, highest: Floats) -> Floats:
    """`(n, 2)` weights of unit norm, so that the score stays in standard deviations."""
    weights = priors * lifts**POWER
    is_clear = np.interp(highest, CLEAR_SIDE, (0, 1)) * (priors > 0) * (priors[:, 1:] > 0)
    weights = np.maximum(weights, OTHER_SIDE * weights.max(axis=1, keepdims=True) * is_clear)
    return np.asarray(weights / np.linalg.norm(weights))


def weigh(context: Context, priors: Sequence[float], maps: Sequence[CueMap], evidence: Sequence[Evidence]) -> Floats:
    """`(n, 2)`: the weights of each map's values above the usual, and below it."""
    weights = np.array([(prior, prior * x.is_signed) for prior, x in zip(priors, maps, strict=True)])
    competes = np.array([not found.stands_alone for found in maps])
    lift, highest, elsewhere = np.array(evidence)[competes].swapaxes(0, 1)
    shares = _by_lift(weights[competes], lift, highest)
    # A loud thing shows in any map. It must not choose the maps in which fainter things are sought.
    is_drowned = np.interp(lift.max() / max(elsewhere.max(), 1), DROWNED, (0, 1))
    if say := is_drowned * np.interp(elsewhere.max(), ELSEWHERE, (0, 0.9)):
        shares = (1 - say) * shares + say * _by_lift(weights[competes], elsewhere, highest)
    weights[competes] = shares / np.linalg.norm(shares)
    if context.dictionary.is_signal:
        weights[competes] *= context.usage.blend(dense=NO_OBJECTS, isolated=1)
    return weights
