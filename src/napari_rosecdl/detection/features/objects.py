"""Each object compared with the others: by its strength, and by its outline at any angle and size."""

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
from napari_rosecdl.detection.dictionary.cut_outs import OUTLINE
from napari_rosecdl.detection.dictionary.seeding import RARE_SHARE
from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, allocating_kernel, helper

RINGS, HARMONICS = 7, 6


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


def _bumps(tile: Inputs, centres: Floats | Ints, radii: Floats, scores: Floats) -> CueMap:
    return CueMap(draw_bumps(tile.weight.shape, tile.context.step, centres, radii, scores), tile.context.step, None)


def fit_strength(sample: Sequence[Inputs]) -> FittedCue | None:
    # A cycle's strength is a part of its shape, which `cycle` judges.
    return None if sample[0].context.period else _strengths


def _strengths(tile: Inputs) -> Iterator[CueMap]:
    (found, fit, _), usage, size = tile.matches, tile.context.usage, np.array(tile.context.dictionary.size)
    atom = found.index[:, 0]
    excess = np.log(found.amplitude) - usage.centre[atom]
    # A weak match that fits badly is a piece of something else, not a faint copy.
    scores = np.maximum(excess / usage.above[atom], -excess / usage.below[atom] * (fit > 0.9 * usage.good_fit))
    yield _bumps(tile, found.index[scores > UNUSUAL, 1:] + size // 2, size / 3, scores[scores > UNUSUAL])


def fit_outline(
    sample: Sequence[Inputs], *, explained: float = 0.03, least: int = 30, most: int = 600, least_spread: float = 0.008
) -> FittedCue | None:
    """A bank of `least` to `most` outlines.

    Where the atoms leave less than the share `explained` of the patterns' height, the residual is the finer test.
    Blur alone sets the smallest of a kind apart from the largest by several times `least_spread`.
    """
    if sample[0].context.unexplained < explained:
        return None
    heights = pooled([magnitude(tile.view.image) for tile in sample], [tile.view.valid for tile in sample])
    level = OUTLINE * float(np.quantile(heights, 0.99))
    found = [_objects(tile, level) for tile in sample]
    shapes = np.concatenate([objects.shapes for objects in found])
    if len(shapes) < least:
        return None
    shapes = shapes[:: -(-len(shapes) // most)]
    area = float(np.median(np.concatenate([objects.areas for objects in found])))
    median, high = np.quantile(_distances(shapes, shapes), [0.5, 0.84])
    return partial(_outlines, level, _Bank(shapes, median, max(high - median, least_spread), area))


def _distances(shapes: Floats, bank: Floats) -> Floats:
    """An object is usual if more look like it than a rare kind has members."""
    k = int(RARE_SHARE * len(bank)) + 1
    return np.partition(cdist(shapes, bank), k, axis=1)[:, k]


def _outlines(level: float, bank: _Bank, tile: Inputs, *, clump: float = 1.6) -> Iterator[CueMap]:
    """An outline with `clump` times the usual area and a neck holds objects that touch, and is not judged."""
    objects = _objects(tile, level)
    scores = (_distances(objects.shapes, bank.shapes) - bank.median) / bank.spread
    boxes = ndimage.find_objects(objects.labels)
    for i in np.flatnonzero((objects.areas > clump * bank.area) & (scores > UNUSUAL)):
        scores[i] *= not _has_neck(objects.labels[boxes[i]] == i + 1)
    yield _bumps(tile, objects.centres, objects.radii[:, None], scores)


def _has_neck(inside: Bools, necks: tuple[float, ...] = (0.6, 0.85)) -> bool:
    depth = ndimage.distance_transform_edt(np.pad(ndimage.binary_fill_holes(inside), 1))
    return any(ndimage.label(depth > neck * depth.max() - 1, np.ones((3, 3)))[1] > 1 for neck in necks)


def _objects(tile: Inputs, level: float, *, least_area: int = 40) -> _Objects:
    """Those that are whole. One of under `least_area` pixels has no shape to speak of."""
    image = magnitude(smooth(tile.view.image, 1.0))
    labels, count = ndimage.label(image > level)
    areas = np.bincount(labels.ravel(), minlength=count + 1)
    is_whole = areas >= least_area
    is_whole[0] = False
    is_whole[labels[smooth(tile.weight, 1.0) < 0.98]] = False
    labels = (np.cumsum(is_whole) * is_whole)[labels]
    grown = ndimage.maximum_filter(labels, 5)
    centres, radii = _centres_and_radii(image, grown, int(is_whole.sum()))
    shapes = np.abs(_harmonics(image, grown, centres, radii)).reshape(len(radii), RINGS * HARMONICS)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12)
    return _Objects(centres, radii, shapes, areas[is_whole], labels)


def _centres_and_radii(image: Floats, labels: Ints, count: int) -> tuple[Floats, Floats]:
    """Each object's centre of mass and radius of gyration."""
    y, x = np.nonzero(labels)
    owner, mass = labels[y, x] - 1, image[y, x].astype(float)
    total, *sums = (np.bincount(owner, mass * weight, count) for weight in (1, y, x, y * y + x * x))
    row, column, square = np.divide(sums, total)
    return np.stack([row, column], axis=1), np.sqrt(np.maximum(square - row**2 - column**2, 1))


@allocating_kernel
def _harmonics(image: Floats, labels: Ints, centres: Floats, radii: Floats) -> NDArray[np.complex128]:
    """Of each object's rings, out to twice its radius.

    The rings are interpolated about a pixel apart. Sorting pixels into them would show the grid in a small object.
    """
    harmonics = np.zeros((len(radii), RINGS, HARMONICS), np.complex128)
    for n in range(len(radii)):
        circles = int(2 * radii[n] / RINGS) + 1
        for circle in range(RINGS * circles):
            radius = 2 * radii[n] * (circle + 0.5) / (RINGS * circles)
            count = max(int(2 * np.pi * radius), 4 * HARMONICS)
            turn, step = 1 + 0j, np.exp(2j * np.pi / count)
            for _ in range(count):
                turn *= step
                y, x = centres[n, 0] + radius * turn.imag, centres[n, 1] + radius * turn.real
                if 0 <= y < image.shape[0] - 1 and 0 <= x < image.shape[1] - 1 and labels[round(y), round(x)] == n + 1:
                    term = complex(_bilinear(image, y, x) / count)
                    for harmonic in range(HARMONICS):
                        harmonics[n, circle // circles, harmonic] += term
                        term *= turn
    return harmonics


@helper
def _bilinear(image: Floats, y: float, x: float) -> float:
    top, left = int(y), int(x)
    upper = image[top, left] + (x - left) * (image[top, left + 1] - image[top, left])
    lower = image[top + 1, left] + (x - left) * (image[top + 1, left + 1] - image[top + 1, left])
    return float(upper + (y - top) * (lower - upper))
