"""Local energy: too much in the residual, over a patch or along a line, or too little in the data's fine detail."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur, pyramid, smooth, squared_magnitude, step_for
from napari_rosecdl.detection.arrays.lines import WIDTH, along_lines
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import LEAST_SPREAD, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import POOL, Inputs
from napari_rosecdl.engine.kernel import Floats

NOISE_SPREAD = 0.05
"""That of pure noise, pooled over a small atom. Cleaner data is held to no finer a test."""


def _excess(tile: Inputs) -> Floats:
    """The residual's energy beyond that of noise. Missing pixels have none, so pooling across them adds nothing."""
    energy = squared_magnitude(tile.residual)
    if len(tile.residual) > 1:
        energy /= len(tile.residual)
    energy -= tile.weight * np.float32(tile.context.noise.usual_energy)
    return energy


def fit_shape(sample: Sequence[Inputs]) -> FittedCue:
    widest = POOL * sample[0].context.dictionary.length
    # An atom that overlaps its neighbours spans several sites, and a fault only one.
    return partial(
        shape_maps,
        sample[0].context.usage.blend(dense=min(widest, max(4.0, widest / 4)), isolated=widest),
        NOISE_SPREAD,
    )


def shape_maps(width: float, least_spread: float, tile: Inputs) -> Iterator[CueMap]:
    """The residual's energy, pooled over `width` pixels and each octave above it."""
    context = tile.context
    step = max(step_for(width), context.step)
    energy = smooth(_excess(tile), width, step)
    while True:
        yield CueMap(np.sqrt(np.maximum(energy + context.noise.usual_energy, 0)), step, least_spread)
        if 2 * width > POOL * context.dictionary.length:
            return
        energy, width, step = smooth(energy, 3**0.5 * width / step, 2), 2 * width, 2 * step


def along_a_line(tile: Inputs) -> Iterator[CueMap]:
    """The residual's harmonic mean along straight lines, which is high only if the whole line is, as on a scratch."""
    fine = tile.context.fine_step
    energy = smooth(_excess(tile), WIDTH * fine / 2, fine) + tile.context.noise.usual_energy
    calm = 1 / np.sqrt(np.maximum(energy, 0.25))
    yield CueMap(-1 / along_lines(-calm, -1.0), fine)


def fit_detail(sample: Sequence[Inputs]) -> FittedCue:
    """A patch that is smooth or out of focus leaves no residual for the other cues to see."""
    first = sample[0]
    usual = pooled([_fine_energy(first)], [first.view.valid], step=first.context.fine_step).mean()
    return partial(_lack_of_detail, float(usual) + 1e-9)


def _fine_energy(tile: Inputs) -> Floats:
    fine = tile.context.fine_step
    return np.square(tile.fine_grey - blur(tile.fine_grey, 1.0)) * tile.weight[::fine, ::fine]


def _lack_of_detail(usual: float, tile: Inputs, *, least_spread: float = 0.1) -> Iterator[CueMap]:
    """A clean lattice's detail is so even that, without a `least_spread`, its own edges would stand out."""
    fine = tile.context.fine_step
    for level in pyramid(_fine_energy(tile) / np.float32(usual), tile.weight[::fine, ::fine].copy(), fine, 2 * fine, 2):
        # Any texture has small gaps, and a patch with less than the floor is no smoother.
        yield CueMap(-np.log(level.values + LEAST_SPREAD) * level.coverage, level.step, least_spread)
