"""Each place in a few dozen numbers that mean the same in any image: what a lesson learns from.

Saved lessons hold weights for these numbers in this order. They name the cues that they read; any other change here
needs a new version of their format.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import offsets_within
from napari_rosecdl.detection.arrays.filters import blur, regridded
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.features.looks import TENTH, Maps, octaves
from napari_rosecdl.detection.features.network.tokens import STEP as TOKEN_STEP
from napari_rosecdl.detection.normal.scoring import Scorer, Scores
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_SPREAD = 1e-3
"""Of the data's own spread, for data with no noise."""


class Description(NamedTuple):
    """Of one tile."""

    view: View
    scores: Scores
    """With no lesson."""
    step: int
    ndim: int
    extent: float
    looks: Floats
    """`(n, h, w)`, in units that hang on the data's contrast."""
    rarity: Floats
    """`(m, h, w)`, in units that do not."""
    tokens: Floats | None
    """`(D, h', w')`."""

    @property
    def valid(self) -> Bools:
        return self.view.valid[:: self.step, :: self.step]


class Usual(NamedTuple):
    """What the places of some data are like on the whole."""

    median: Floats
    spread: Floats
    token: Floats | None

    @classmethod
    def of(cls, sample: Sequence[Description]) -> Usual:
        valid = [tile.view.valid for tile in sample]
        values = pooled([tile.looks for tile in sample], valid, step=sample[0].step)
        median = np.median(values, axis=1)
        spread = np.median(np.abs(values - median[:, None]), axis=1) / NORMAL_MAD + LEAST_SPREAD
        tokens = [tile.tokens for tile in sample if tile.tokens is not None]
        return cls(median, spread, pooled(tokens, valid, step=TOKEN_STEP).mean(axis=1) if tokens else None)

    def features(self, tile: Description) -> Floats:
        """`(h, w, n + m)`. The first of the last m is the score over its threshold."""
        looks = (np.moveaxis(tile.looks, 0, -1) - self.median) / self.spread
        return np.concatenate([looks, np.moveaxis(tile.rarity, 0, -1)], axis=2, dtype=np.float32)


def describe(scorer: Scorer, threshold: float, view: View, cues: Sequence[str], with_tokens: bool) -> Description:
    """With a column for each of these `cues`."""
    tile, step = Inputs(scorer.context, view.cleaned()), scorer.context.lesson_step
    features, shape = scorer.features(tile), view.valid[::step, ::step].shape
    scores, tuning = scorer.score(view, features), scorer.context.dictionary.tuning

    def on_grid(maps: Maps) -> list[Floats]:
        return [regridded(values, own, step, shape) for values, own in maps]

    rarity = on_grid(_score_maps(tile, scores.total, threshold)) + [features.highest(x, step, shape) for x in cues]
    rarity.extend(DOMAINS[tuning.ndim].more_rarity(tile, step))
    looks = np.stack(on_grid(DOMAINS[tuning.ndim].looks(tile)))
    tokens = np.moveaxis(tile.tokens, 2, 0) if with_tokens else None
    return Description(view, scores, step, tuning.ndim, scorer.extent, looks, np.stack(rarity), tokens)


def _score_maps(tile: Inputs, score: Floats, threshold: float) -> Maps:
    step, grid = tile.context.step, tile.context.lesson_step
    ratio = score / np.float32(threshold)
    yield from ((ratio, step), (TENTH * score, step))
    yield from ((level.values, level.step) for level in octaves(tile, ratio, step, 2 * step, 3))
    yield from ((ndimage.maximum_filter(ratio, side * grid // step | 1), step) for side in (5, 11))


def event_features(tile: Description, features: Floats, places: Ints, size: int) -> Floats:
    """What names are learned from, for `(n, 2)` pixels: the features around each, which ignore rotation, and a coarse
    picture, for the shapes that they cannot tell apart."""
    count = round(49 ** (1 / tile.ndim))  # points across the picture
    offsets = np.rint(np.linspace(-0.5, 0.5, count) * size).astype(np.int64)[
        count // 2 + offsets_within(count // 2, tile.ndim)
    ]
    y, x = np.clip(places[:, None] + offsets, 0, np.subtract(tile.view.valid.shape, 1)).T
    picture = blur(tile.view.image.mean(axis=0), 0.6 * size / count)[y, x].T
    picture /= np.linalg.norm(picture, axis=1, keepdims=True) + 1e-9
    around = np.zeros((len(places), features.shape[2]), np.float32)
    inner = np.flatnonzero(np.hypot(*offsets.T) <= size / 3)
    for point in inner:
        around += features[y[point] // tile.step, x[point] // tile.step] / len(inner)
    return np.c_[around, picture]
