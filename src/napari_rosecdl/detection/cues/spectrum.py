"""A stretch of a signal that is rougher or smoother than the rest: too much or too little energy in an octave."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats

APART, COARSEST = 3, 1 / 8
POOL = 0.4
FLOOR = 0.02
LEAST_SPREAD = 0.1
UP, DOWN = 1.0, 1.0
TAIL = 0.16


def _energies(tile: Inputs) -> Floats:
    context, signal, found = tile.context, tile.view.image[tile.context.live], []
    step, sigma = context.step, 0.5
    while not found or sigma < COARSEST * context.unit:
        band = blur(signal, sigma) - blur(signal, 2 * sigma)
        found.append(smooth(np.square(band), max(2 * sigma, context.unit / 16, step), step))
        sigma *= APART
    return np.concatenate(found)


def _levels(floor: Floats, energies: Floats, tile: Inputs) -> Floats:
    step = tile.context.step
    weight = (smooth(tile.weight, max(tile.context.unit / 16, step), step) > 0.95).astype(np.float32)
    sigma = POOL * tile.context.unit / step
    return blur(np.log(energies + floor) * weight, sigma) / np.maximum(coverage := blur(weight, sigma), 1e-6), coverage


def study(sample: Sequence[Inputs]) -> Witness:
    valid, step = [tile.view.valid for tile in sample], sample[0].context.step
    energies = [_energies(tile) for tile in sample]
    values = pooled(energies, valid, 8000, step)
    floor = (FLOOR * np.median(values, axis=1) + 1e-4 * values.mean(axis=1) + 1e-12)[:, None, None]
    levels = [_levels(floor, *pair)[0] for pair in zip(energies, sample, strict=True)]
    low, median, high = np.quantile(pooled(levels, valid, 8000, step), [TAIL, 0.5, 1 - TAIL], axis=1)[..., None, None]
    return partial(_maps, floor, median, np.maximum(median - low, LEAST_SPREAD), np.maximum(high - median, LEAST_SPREAD))


def _maps(floor: Floats, median: Floats, below: Floats, above: Floats, tile: Inputs) -> Iterator[CueMap]:
    levels, coverage = _levels(floor, _energies(tile), tile)
    scores = np.maximum(UP * (levels - median) / above, DOWN * (median - levels) / below).max(axis=0)
    yield CueMap((scores * np.clip(2 * coverage - 0.6, 0, 1)).astype(np.float32), tile.context.step, None)
