"""Cutting out the objects that stand clear of the background."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size, as_size
from napari_rosecdl.detection.arrays.components import group_bounds, group_centres, pixels_of
from napari_rosecdl.detection.arrays.filters import gaussian, magnitude, smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

OUTLINE = 0.3
"""An outline runs at this share of the strong pixels' level: low enough for hairlines, high enough for gaps."""


class Objects(NamedTuple):
    places: Ints
    """`(n, 3)`: crop, row and column of each centroid."""
    thumbnails: Floats
    """Each object alone, centred, at every `stride`-th pixel."""
    stride: int
    size: Size
    """The usual object's extent."""
    pixels_each: float


def _blur_and_level(sample: Sample, noise: float, *, deviations: float = 4.0) -> tuple[float, float] | None:
    """The least blur under which outlines clear the noise, and their level. None if nothing ever does.

    An outline runs at least `deviations` of the noise above the background.
    """
    clear = deviations + len(sample.images[0]) ** 0.5 - 1
    chosen, best_ratio = None, 0.0
    for sigma in (0.0, *PIXEL_BLUR * 2.0 ** np.arange(4)):
        values = sample.magnitudes(sigma)
        floor = clear * noise * float(np.linalg.norm(gaussian(sigma))) ** sample.tuning.ndim
        strong, strongest = np.quantile(values, [0.995, 0.9995]).tolist()
        if count := len(values) // sample.tuning.burst:
            stretches = values[: len(values) // count * count].reshape(count, -1)
            usual = float(np.median(np.quantile(stretches, 0.995, axis=1)))
            strong = usual if strong > 2 * usual else strong
        if OUTLINE * strong > 0.8 * floor:
            return sigma, max(floor, OUTLINE * strong)
        if strongest > max(best_ratio, 1) * floor:
            chosen, best_ratio = (sigma, floor), strongest / max(floor, 1e-6)
    return chosen


class _Components(NamedTuple):
    """One row for each connected component."""

    place: Ints
    """`(n, 3)`: as in `Objects`."""
    label: Ints
    area: Ints
    extent: Ints
    is_cut: Bools
    """By the crop's edge."""


def _components(crop: int, labels: Ints, strength: Floats, ndim: int) -> _Components:
    pixels = pixels_of(labels > 0)
    group = labels[*pixels.T] - 1
    area, bounds = np.bincount(group), group_bounds(group, pixels)
    start, stop = bounds[:, ::2], bounds[:, 1::2]
    centre = np.rint(group_centres(group, pixels, strength[*pixels.T])).astype(np.int64)
    is_cut = ((start == 0) | (stop == labels.shape))[:, -ndim:].any(axis=1)
    return _Components(np.insert(centre, 0, crop, axis=1), np.arange(len(area)) + 1, area, stop - start, is_cut)


def cut_out(sample: Sample, noise: float, count: int, *, least_share: float = 0.25) -> Objects | None:
    """Up to `count` objects of about the usual size. Under `least_share` of the foreground, it is a mesh or a scene."""
    if (setting := _blur_and_level(sample, noise)) is None:
        return None
    sigma, level = setting
    blurred, labels, parts = [], [], []
    for crop, image in enumerate(sample.images):
        blurred.append(smooth(image, sigma) if sigma else image)
        strength = magnitude(blurred[-1])
        labels.append(ndimage.label(strength > level, np.ones((3, 3)))[0])
        parts.append(_components(crop, labels[-1], strength, sample.tuning.ndim))
        found = _Components(*map(np.concatenate, zip(*parts, strict=True)))
        usual, fitting = _usual(found.area, found.extent)
        if len(fitting) >= count and crop >= 2:
            break
    if not len(fitting) or found.area[fitting].sum() < least_share * found.area.sum():
        return None
    # What the crop's edge cuts looks like a pattern of its own.
    whole = fitting if found.is_cut[fitting].all() else fitting[~found.is_cut[fitting]]
    # The first of each crop, so that neither the seed nor a slightly other crop changes which they are.
    chosen = whole[np.argsort(found.label[whole], kind="stable")[:count]]
    room = 1.6  # a thumbnail's side, in objects
    stride = max(1, round(room * max(usual) / sample.tuning.thumbnail_cells))
    places, size = (
        found.place[chosen],
        as_size([int(room * side / stride) + 4 for side in usual[-sample.tuning.ndim :]]),
    )
    thumbnails, owners = (cut_patches(x, places, size, stride) for x in (blurred, [own[None] for own in labels]))
    # The blur forgives a shift of half a pixel.
    thumbnails = smooth(thumbnails * (owners == found.label[chosen, None, None, None]), 0.6)
    pixels = sum(int(np.count_nonzero(valid)) for valid in sample.valid[: len(parts)])
    return Objects(places, thumbnails, stride, usual, pixels / len(fitting))


def _usual(areas: Ints, extents: Ints, *, largest: int = 8) -> tuple[Size, Ints]:
    """The usual extent, and which objects are of about that size.

    An object counts by its area, so that specks do not outvote patterns, but the `largest` few count alike.
    """
    if not len(areas):
        return (1, 1), areas
    weights = np.minimum(areas, np.sort(areas)[-largest:][0])
    usual = np.array([np.quantile(side, 0.5, weights=weights, method="inverted_cdf") for side in extents.T])
    fitting = (extents <= 2 * usual + 2).all(axis=1) & (extents.max(axis=1) >= usual.max() / 3)
    return (int(usual[0]), int(usual[1])), np.flatnonzero(fitting)
