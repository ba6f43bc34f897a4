"""An object with no look-alikes, at any angle and size, which shifted copies of an atom cannot tell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.arrays.filters import magnitude, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import UNUSUAL, CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.dictionary.outlines import OUTLINE
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel

WELL_EXPLAINED = 0.09
"""Where the atoms leave less than this share of the patterns' height, the residual is the finer test."""
LEAST_AREA = 40
"""In pixels. A smaller object has no shape to speak of."""
BANK = (30, 600)
"""The fewest objects that say what is usual, and the most that are kept."""
NEAREST = 0.07
"""An object is usual if this share of all objects look like it."""
CLUMP, NECKS = 1.6, (0.6, 0.85)
"""An outline holds objects that touch if it has so many times the usual area and so narrow a neck."""
RINGS, HARMONICS = 7, 6
LEAST_SPREAD = 0.004


class _Objects(NamedTuple):
    centres: Floats
    radii: Floats
    shapes: Floats
    areas: Ints
    labels: Ints


class _Bank(NamedTuple):
    shapes: Floats
    median: float
    spread: float
    """Of the distances to look-alikes."""
    area: float


def study(sample: Sequence[Inputs]) -> Witness | None:
    context = sample[0].context
    if context.dictionary.is_signal or not context.usage.isolation or context.usage.variety == 1:
        return None
    if context.unexplained < WELL_EXPLAINED:
        return None
    level = OUTLINE * float(
        np.quantile(pooled([magnitude(t.view.image) for t in sample], [t.view.valid for t in sample]), 0.99)
    )
    found = [_objects(tile, level) for tile in sample]
    shapes = np.concatenate([objects.shapes for objects in found])
    if len(shapes) < BANK[0]:
        return None
    shapes = shapes[:: -(-len(shapes) // BANK[1])]
    area = float(np.median(np.concatenate([objects.areas for objects in found])))
    median, high = np.quantile(_distances(shapes, shapes), [0.5, 0.84])
    return partial(_maps, level, _Bank(shapes, median, max(high - median, LEAST_SPREAD), area))


def _distances(shapes: Floats, bank: Floats) -> Floats:
    k = int(NEAREST * len(bank)) + 1
    return np.partition(cdist(shapes, bank), k, axis=1)[:, k]


def _maps(level: float, bank: _Bank, tile: Inputs) -> Iterator[CueMap]:
    objects, context = _objects(tile, level), tile.context
    scores = (_distances(objects.shapes, bank.shapes) - bank.median) / bank.spread
    boxes = ndimage.find_objects(objects.labels)
    for i in np.flatnonzero((objects.areas > CLUMP * bank.area) & (scores > UNUSUAL)):
        scores[i] *= not _has_neck(objects.labels[boxes[i]] == i + 1)
    bumps = draw_bumps(tile.weight.shape, context.step, objects.centres, objects.radii[:, None], scores)
    trust = context.usage.isolation - context.usage.variety
    yield CueMap(bumps, context.step, None, trust, stands_alone=True)


def _has_neck(inside: Bools) -> bool:
    depth = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(inside), 1))
    return any(ndimage.label(depth > neck * depth.max() - 1, np.ones((3, 3)))[1] > 1 for neck in NECKS)


def _objects(tile: Inputs, level: float) -> _Objects:
    image = magnitude(smooth(tile.view.image, 1.0))
    labels, count = ndimage.label(image > level)
    areas = np.bincount(labels.ravel(), minlength=count + 1)
    is_whole = areas >= LEAST_AREA
    is_whole[0] = False
    is_whole[labels[smooth(tile.weight, 1.0) < 0.98]] = False
    labels = (np.cumsum(is_whole) * is_whole)[labels]
    centres, radii, moments = _polar_moments(image, ndimage.maximum_filter(labels, 5), int(is_whole.sum()))
    shapes = np.abs(moments).reshape(len(moments), RINGS * HARMONICS)
    return _Objects(centres, radii, shapes / np.linalg.norm(shapes, axis=1, keepdims=True), areas[is_whole], labels)


@kernel
def _polar_moments(image: Floats, labels: Ints, count: int) -> tuple[Floats, Floats, NDArray[np.complex128]]:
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
