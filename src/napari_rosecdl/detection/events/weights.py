"""How much each map counts, by the evidence of its own values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_rosecdl.engine.kernel import Floats

SHOULDER = 0.05
TIP = 0.002
POWER = 3
CAP = 4
SURE = 8


def tail(deviations: Floats) -> tuple[float, float]:
    """The shoulder of a map's values, and the mean of the highest."""
    count = len(deviations)
    high = deviations[deviations > 1]
    if not len(high):
        return 1.0, 1.0
    places = np.maximum(len(high) - 1 - (np.array([SHOULDER, TIP]) * count).astype(int), 0)
    high = np.partition(high, places)
    return float(high[places[0]]), float(high[places[1] :].mean())


def weigh(tails: Sequence[tuple[float, float]], trusts: Sequence[float]) -> Floats:
    shoulder, tip = np.array(tails).T
    weights = np.minimum(tip / np.clip(shoulder, 1.2, CAP), SURE) ** POWER * trusts
    return weights / np.linalg.norm(weights)
