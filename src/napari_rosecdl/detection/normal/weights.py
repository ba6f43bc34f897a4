"""How much each map counts, by the evidence of its own values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.features.feature import CueMap
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.engine.kernel import Floats


def tip_over_shoulder(high: Floats, count: int, *, shoulder: float = 0.05, tip: float = 0.002, most: int = 8) -> float:
    """From the values above 1 among so many. What is rare lifts the highest share `tip`, and not the `shoulder`.

    Noise reaches 2, and no evidence counts for more than `most`.
    """
    high = np.sort(high) if len(high) else np.ones(1)
    at_shoulder, at_tip = np.maximum(len(high) - 1 - (np.array([shoulder, tip]) * count).astype(int), 0)
    # Below this range the map is nearly flat. Above it, the events are so many that they fill it.
    return min(float(high[at_tip:].mean() / np.clip(high[at_shoulder], 1.2, 4)), most)


def _without_loudest(values: Sequence[Floats], n_blocks: int = 36) -> tuple[Floats, int]:
    """The values above 1 outside the quarter of the blocks that hold the highest, and among how many they lie."""
    side = math.ceil((n_blocks / len(values)) ** 0.5)
    blocks = [x for tile in values for rows in np.array_split(tile, side) for x in np.array_split(rows, side, axis=1)]
    high = [x[x > 1] for x in blocks]
    kept = np.argsort([x.max(initial=0) for x in high])[: -len(blocks) // 4]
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


def _by_lift(priors: Floats, lifts: Floats, highest: Floats, *, power: float = 3, other_side: float = 0.6) -> Floats:
    """`(n, 2)` weights of unit norm, so that the score stays in standard deviations.

    The `power` keeps a dozen blind maps from drowning the one that sees. A few dopants among many vacancies are too few
    to lift a tip, so a side of a map with one clear peak has at least the share `other_side` of the other's weight.
    """
    weights = priors * lifts**power
    is_clear = np.interp(highest, (5, 10), (0, 1)) * (priors > 0) * (priors[:, 1:] > 0)
    weights = np.maximum(weights, other_side * weights.max(axis=1, keepdims=True) * is_clear)
    return np.asarray(weights / np.linalg.norm(weights))


def weigh(
    context: Context,
    priors: Sequence[float],
    maps: Sequence[CueMap],
    evidence: Sequence[Evidence],
    *,
    drowned: tuple[float, float] = (1.5, 2.0),
    worth_finding: tuple[float, float] = (2.6, 3.2),
    most: float = 0.9,
) -> Floats:
    """`(n, 2)`: the weights of each map's values above the usual, and below it.

    A loud thing shows in any map, and must not choose those in which fainter things are sought. So the evidence away
    from it decides, as it is `drowned` by so many times more, and as it rises from that of noise to be `worth_finding`.
    """
    weights = np.array([(prior, prior * x.is_signed) for prior, x in zip(priors, maps, strict=True)])
    competes = np.array([not found.stands_alone for found in maps])
    lift, highest, elsewhere = np.array(evidence)[competes].swapaxes(0, 1)
    shares = _by_lift(weights[competes], lift, highest)
    is_drowned = np.interp(lift.max() / max(elsewhere.max(), 1), drowned, (0, 1))
    if say := is_drowned * np.interp(elsewhere.max(), worth_finding, (0, most)):
        shares = (1 - say) * shares + say * _by_lift(weights[competes], elsewhere, highest)
    weights[competes] = shares / np.linalg.norm(shares)
    weights[competes] *= context.usage.blend(dense=context.dictionary.tuning.dense_weight, isolated=1)
    return weights
