"""Each place in a few dozen numbers that mean the same in any image: what a lesson learns from.

Saved lessons hold weights for these numbers in this order. They name the cues that they read; any other change here
needs a new version of their format.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import enlarge, regridded
from napari_rosecdl.detection.arrays.pyramid import Level, pyramid
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.features.network.tokens import STEP as TOKEN_STEP
from napari_rosecdl.detection.normal.scoring import Scorer, Scores
from napari_rosecdl.detection.signals.beats import beats_of, local_intervals
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_SPREAD = 1e-3
"""Of the data's own spread, for data with no noise."""
TENTH = 0.1
"""The unit of the beats' logarithms, and the weight of a score in standard deviations: both then vary by about 1."""

Maps = Iterator[tuple[Floats, int]]
"""Each with the spacing of its grid."""


def grid_step(context: Context) -> int:
    """The spacing of the places. A finer one gains next to nothing in an image, at four times the cost."""
    return context.step if context.dictionary.is_signal else 2 * context.step


class Description(NamedTuple):
    """Of one tile."""

    view: View
    scores: Scores
    """With no lesson."""
    step: int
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
    tile, step = Inputs(scorer.context, view.cleaned()), grid_step(scorer.context)
    features, shape = scorer.features(tile), view.valid[::step, ::step].shape
    scores = scorer.score(view, features)

    def on_grid(maps: Maps) -> list[Floats]:
        return [regridded(values, own, step, shape) for values, own in maps]

    rarity = on_grid(_score_maps(tile, scores.total, threshold)) + [features.highest(x, step, shape) for x in cues]
    if scorer.context.dictionary.is_signal:
        rarity.extend(_beat_maps(tile, step))
    tokens = np.moveaxis(tile.tokens, 2, 0) if with_tokens else None
    return Description(view, scores, step, np.stack(on_grid(_looks(tile))), np.stack(rarity), tokens)


def _octaves(tile: Inputs, values: Floats, step: int, first_step: int, count: int) -> list[Level]:
    weight = np.ascontiguousarray(tile.weight[::step, ::step])
    return pyramid((values * weight).astype(np.float32, copy=False), weight, step, first_step, count)


def _slope(values: Floats, axis: int) -> Floats:
    return ndimage.correlate1d(values, [-0.5, 0, 0.5], axis, mode="nearest")


def _eigenvalues(yy: Floats, xx: Floats, xy: Floats) -> tuple[Floats, Floats]:
    mean, radius = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    return mean + radius, mean - radius


def _looks(tile: Inputs) -> Maps:
    """None of them changes when an image is turned. A signal's scales go with its atoms."""
    is_signal, image = tile.context.dictionary.is_signal, tile.with_background()
    finest, grey = tile.context.step if is_signal else 1, tile.grey(image)
    levels = _octaves(tile, grey, 1, finest, 6)
    for octave, ((values, _, step), wider) in enumerate(pairwise(levels)):
        band = values - enlarge(wider.values, 2, values.shape)
        yield band, step
        down, across = _slope(values, 0), _slope(values, 1)
        if octave < 4 and is_signal:
            yield from ((x, step) for x in (across, _slope(across, 1), np.abs(band)))
        elif octave < 4:
            curvatures = _eigenvalues(_slope(down, 0), _slope(across, 1), _slope(across, 0))
            yield from ((x, step) for x in (np.hypot(down, across), *curvatures))
        if octave < 3:
            products = [across**2, band**2] if is_signal else [down**2, across**2, down * across]
            for level in _octaves(tile, np.stack(products), step, 2 * step, 3)[::2]:
                energies = level.values if is_signal else _eigenvalues(*level.values)
                yield from ((np.sqrt(np.maximum(energy, 0)), level.step) for energy in energies)
    for hue in image - tile.context.main_axis[:, None, None] * grey if len(image) > 1 else ():
        yield from ((level.values, level.step) for level in _octaves(tile, hue, 1, 2 * finest, 3))
    misfit = np.stack([tile.grey(tile.residual), np.square(tile.residual).mean(axis=0)])
    for (mean, energy), _, step in _octaves(tile, misfit, 1, 2 * finest, 4):
        yield from ((x, step) for x in (mean, np.sqrt(energy)))


def _score_maps(tile: Inputs, score: Floats, threshold: float) -> Maps:
    step, grid = tile.context.step, grid_step(tile.context)
    ratio = score / np.float32(threshold)
    yield from ((ratio, step), (TENTH * score, step))
    yield from ((level.values, level.step) for level in _octaves(tile, ratio, step, 2 * step, 3))
    yield from ((ndimage.maximum_filter(ratio, side * grid // step | 1), step) for side in (5, 11))


def _beat_maps(tile: Inputs, step: int) -> Floats:
    """Of the nearest beat: how early it is, and the next. Each with its size."""
    at, places = beats_of(tile), np.arange(0, tile.weight.shape[1], step)
    measures = np.zeros((5, len(at)))
    if not len(at):
        return np.zeros((2 * len(measures), 1, len(places)), np.float32)
    intervals = np.log(np.diff(at) + 1.0)
    slip = np.pad(intervals - np.log(local_intervals(at)), 1)
    earlier, before, after = (np.pad(intervals, (2, 1), "edge")[shift : shift + len(at)] for shift in range(3))
    measures[:] = slip[:-1], slip[1:], after - before, before - earlier, before - np.median(before)
    nearest = measures[:, None, np.searchsorted((at[1:] + at[:-1]) / 2, places)] / TENTH
    return np.concatenate([nearest, np.abs(nearest)], dtype=np.float32)
