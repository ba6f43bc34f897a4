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

    strength: Floats
    highest: Floats


def evidence_of(
    found: CueMap, deviations: Sequence[Floats], lattice: float, *, power: float = 3, power_elsewhere: float = 4
) -> Evidence:
    """The `power` keeps a dozen blind maps from drowning the one that sees.

    A loud thing shows in any map, and must not choose those in which fainter things are sought. So in a `lattice`, the
    evidence away from the loudest things counts most. In other data, what stands out all over is ordinary.
    """
    strength, highest = np.zeros((2, 2))
    for side in range(0 if found.stands_alone else 1 + found.is_signed):
        values = [-x if side else x for x in deviations]
        high = np.concatenate([x.compress((x > 1).ravel()) for x in values])
        strength[side] = tip_over_shoulder(high, sum(x.size for x in values)) ** (power * (1 - lattice / 2))
        if lattice:
            strength[side] *= tip_over_shoulder(*_without_loudest(values)) ** (power_elsewhere * lattice)
        highest[side] = high.max(initial=0)
    return Evidence(strength, highest)


def weigh(
    context: Context,
    priors: Sequence[float],
    maps: Sequence[CueMap],
    evidence: Sequence[Evidence],
    *,
    other_side: float = 0.6,
) -> Floats:
    """`(n, 2)`: the weights of each map's values above the usual, and below it.

    Those that compete have unit norm, so that the score stays in standard deviations. A few dopants among many
    vacancies are too few to lift a tip, so a side of a map with one clear peak has at least the share `other_side` of
    the other's weight.
    """
    weights = np.array([(prior, prior * x.is_signed) for prior, x in zip(priors, maps, strict=True)])
    competes = np.array([not found.stands_alone for found in maps])
    (strength, highest), own = np.array(evidence)[competes].swapaxes(0, 1), weights[competes]
    shares, is_clear = own * strength, np.interp(highest, (5, 10), (0, 1)) * (own > 0) * (own[:, 1:] > 0)
    shares = np.maximum(shares, other_side * shares.max(axis=1, keepdims=True) * is_clear)
    gain = context.usage.blend(dense=context.dictionary.tuning.dense_weight, isolated=1)
    weights[competes] = gain * shares / np.linalg.norm(shares)
    return weights
