"""A place with no look-alikes, in the eyes of a pretrained network."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.features.network.tokens import STEP
from napari_rosecdl.engine.kernel import Floats

BANK = 1500
"""Places of the sample that stand for all."""
NEAREST = ((0.005, 0.03), (0.04, 0.16))
"""Ranks among the bank, as shares: a map for small faults, and one for wide ones, which are their own look-alikes."""
BLUR = 0.8
"""In tokens."""


def study(sample: Sequence[Inputs]) -> Witness | None:
    if sample[0].context.features is None:
        return None
    tokens = [np.moveaxis(tile.tokens, 2, 0) for tile in sample]
    bank = pooled(tokens, [tile.view.valid for tile in sample], BANK, STEP)
    return partial(_maps, bank, np.median(_distances(bank.T, bank), axis=1))


def _distances(tokens: Floats, bank: Floats) -> Floats:
    """`(maps, n)`: the mean cosine distance of `(n, D)` tokens to their look-alikes."""
    ordered, count = np.sort(1 - tokens @ bank, axis=1), bank.shape[1]
    return np.stack([ordered[:, int(low * count) : int(high * count) + 1].mean(axis=1) for low, high in NEAREST])


def _maps(bank: Floats, medians: Floats, tile: Inputs) -> Iterator[CueMap]:
    weight = np.ascontiguousarray(tile.weight[::STEP, ::STEP])
    # To the network, where the data ends is a rare sight.
    fade = smooth(weight, 2 * BLUR) / np.maximum(smooth(weight, BLUR), 1e-3)
    distances = np.stack([_distances(row, bank) for row in tile.tokens], axis=1)
    for distance, median in zip(distances, medians, strict=True):
        values = median + smooth((distance - median) * weight, BLUR) * fade
        yield CueMap(values, STEP)
