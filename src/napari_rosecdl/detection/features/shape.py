"""A wrong shape: the energy of the residual."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth, step_for, values_at
from napari_rosecdl.detection.features.feature import CueMap, Witness
from napari_rosecdl.detection.features.inputs import POOL, Inputs
from napari_rosecdl.detection.signals.beats import in_band
from napari_rosecdl.engine.kernel import Floats

FINEST = 4.0
"""In pixels. An atom that overlaps its neighbours spans several sites, and a fault only one."""
NOISE_SPREAD = 0.05
"""That of pure noise, pooled over a small atom. Cleaner data is held to no finer a test."""
LEAST_SLIP = 0.05
"""In samples. A pulse between two samples is coded up to a quarter of one off its place, or else exactly, by both.
In a clean signal the exact half would show no spread at all, so the misfit of this shift counts as one deviation."""
LEAST_STRETCH = 0.025
"""So does that of a cycle this much longer, if the atom spans it: no pace is steady, and no atom stretches."""


def study(sample: Sequence[Inputs]) -> Witness:
    return partial(_maps, max(NOISE_SPREAD, _least_misfit(sample[0])))


def _lever(atom: Floats) -> float:
    """In samples: how far its slopes lie from their middle, and so how far a stretch moves them."""
    weights = np.square(np.gradient(atom, axis=2)).sum(axis=(0, 1)) + 1e-12
    return float(np.cov(np.arange(len(weights)), aweights=weights, bias=True)) ** 0.5


def _least_misfit(tile: Inputs) -> float:
    """What the map would show on a signal's usual pattern, were that shifted and stretched by a trifle."""
    context, length = tile.context, tile.context.dictionary.length
    if not context.dictionary.is_signal or not context.usage.isolation or not len(centres := tile.centres):
        return 0.0
    slope = context.noise.normalise(in_band(np.gradient(tile.model, axis=2), length))
    energy = smooth(np.square(slope).mean(axis=0), POOL * length, context.step)
    stretch = LEAST_STRETCH * (0 < context.dictionary.period < 2 * length)
    shift = float(np.hypot(LEAST_SLIP, stretch * _lever(context.dictionary.atoms[0])))
    return (1 - context.usage.variety) * shift * float(np.median(values_at(energy, context.step, centres))) ** 0.5


def _maps(least_spread: float, tile: Inputs) -> Iterator[CueMap]:
    context, excess = tile.context, tile.excess_energy(tile.residual)
    widest = POOL * context.dictionary.length
    finest = widest if context.dictionary.is_signal else min(widest, max(FINEST, widest / 4))
    width = context.usage.blend(dense=finest, isolated=widest)
    step = max(step_for(width), context.step)
    energy = smooth(excess, width, step)
    while True:
        values = np.sqrt(np.maximum(energy + context.noise.usual_energy, 0))
        yield CueMap(values, step, least_spread)
        if 2 * width > widest:
            return
        energy, width, step = smooth(energy, 3**0.5 * width / step, 2), 2 * width, 2 * step
