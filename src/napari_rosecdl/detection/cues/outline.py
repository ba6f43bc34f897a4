"""An object with no look-alikes, at any angle and size, which shifted copies of an atom cannot tell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.arrays.filters import magnitude, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats, Ints, kernel

LEVEL = 0.35
"""Of the strong pixels' level: where an object's outline runs."""
WELL_EXPLAINED = 0.09
"""Where the atoms leave less than this share of the patterns' height, the residual is the finer test."""
LEAST_AREA = 40
"""In pixels. A smaller object has no shape to speak of."""
BANK = (30, 600)
"""The fewest objects that say what is usual, and the most that are kept."""
NEAREST = 0.07
"""An object is usual if this share of all objects look like it."""
RINGS, HARMONICS = 7, 6
LEAST_SPREAD = 0.004


class _Objects(NamedTuple):
    centres: Floats
    radii: Floats
    shapes: Floats


def study(sample: Sequence[Inputs]) -> Witness | None:
    context = sample[0].context
    if context.dictionary.is_signal or not context.usage.isolation or context.usage.variety == 1:
        return None
    if context.unexplained < WELL_EXPLAINED:
        return None
    level = LEVEL * float(
        np.quantile(pooled([magnitude(t.view.image) for t in sample], [t.view.valid for t in sample]), 0.99)
    )
    found = [_objects(tile, level) for tile in sample]
    bank = np.concatenate([objects.shapes for objects in found])
    if len(bank) < BANK[0]:
        return None
    bank = bank[:: -(-len(bank) // BANK[1])]
    middle, high = np.quantile(_distances(bank, bank), [0.5, 0.84])
    return partial(_maps, level, bank, middle, max(high - middle, LEAST_SPREAD))


def _distances(shapes: Floats, bank: Floats) -> Floats:
    k = int(NEAREST * len(bank)) + 1
    return np.partition(cdist(shapes, bank), k, axis=1)[:, k]


def _maps(level: float, bank: Floats, middle: float, spread: float, tile: Inputs) -> Iterator[CueMap]:
    objects, context = _objects(tile, level), tile.context
    scores = (_distances(objects.shapes, bank) - middle) / spread
    bumps = draw_bumps(tile.weight.shape, context.step, objects.centres, objects.radii[:, None], scores)
    yield CueMap(
        bumps,
        context.step,
        context.dictionary.length / 5,
        None,
        context.usage.isolation - context.usage.variety,
        stands_alone=True,
    )


def _objects(tile: Inputs, level: float) -> _Objects:
    image = magnitude(smooth(tile.view.image, 1.0))
    labels, count = ndimage.label(image > level)
    is_whole = np.bincount(labels.ravel(), minlength=count + 1) >= LEAST_AREA
    is_whole[0] = False
    is_whole[labels[smooth(tile.weight, 1.0) < 0.98]] = False
    labels = ndimage.maximum_filter((np.cumsum(is_whole) * is_whole)[labels], 5)
    centres, radii, moments = _polar_moments(image, labels, int(is_whole.sum()))
    shapes = np.abs(moments).reshape(len(moments), RINGS * HARMONICS)
    return _Objects(centres, radii, shapes / np.linalg.norm(shapes, axis=1, keepdims=True))


@kernel
def _polar_moments(image: Floats, labels: Ints, count: int) -> tuple[Floats, Floats, Floats]:
    """Each object's centre, its radius of gyration, and the harmonics of its rings out to twice that radius."""
    sums = np.zeros((count + 1, 4))
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            n = labels[y, x]
            if n > 0:
                mass = image[y, x]
                sums[n, 0] += mass
                sums[n, 1] += mass * y
                sums[n, 2] += mass * x
                sums[n, 3] += mass * (y * y + x * x)
    centres = sums[1:, 1:3] / sums[1:, :1]
    radii = np.sqrt(np.maximum(sums[1:, 3] / sums[1:, 0] - centres[:, 0] ** 2 - centres[:, 1] ** 2, 1))
    moments = np.zeros((count, RINGS, HARMONICS), np.complex128)
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            n = labels[y, x] - 1
            if n >= 0:
                offset = complex(x - centres[n, 1], y - centres[n, 0])
                distance = np.sqrt(offset.real**2 + offset.imag**2)
                place = min(distance / (2 * radii[n]), 0.999) * (RINGS - 1)
                ring, turn, term = int(place), offset / max(distance, 1.0), complex(image[y, x])
                for harmonic in range(HARMONICS):
                    moments[n, ring, harmonic] += (ring + 1 - place) * term / max(ring, 0.25)
                    moments[n, ring + 1, harmonic] += (place - ring) * term / (ring + 1)
                    term *= turn
    return centres, radii, moments
