"""Cutting out the objects that stand clear of the background."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.filters import gaussian, magnitude, smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.engine.kernel import Floats, Ints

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


def _blur_and_level(
    sample: Sample, noise: float, *, deviations: float = 4.0, burst: float = 2, stretch: int = 500
) -> tuple[float, float] | None:
    """The least blur under which outlines clear the noise, and their level. None if nothing ever does.

    An outline runs at least `deviations` of the noise above the background. A signal's strong samples are artefacts if
    they are `burst` times as strong as those of its typical stretch of `stretch` values.
    """
    clear = deviations + len(sample.images[0]) ** 0.5 - 1
    chosen, best_ratio = None, 0.0
    for sigma in (0.0, *PIXEL_BLUR * 2.0 ** np.arange(4)):
        pairs = zip(sample.images, sample.valid, strict=True)
        values = magnitude(np.concatenate([scatter(smooth(x, sigma), ok, 8000) for x, ok in pairs], axis=1))
        floor = clear * noise * float(np.linalg.norm(gaussian(sigma))) ** (1 if sample.is_signal else 2)
        strong, strongest = np.quantile(values, [0.995, 0.9995]).tolist()
        if sample.is_signal:
            # A burst of artefacts, however strong, rules only its own stretch.
            count = max(1, len(values) // stretch)
            stretches = values[: len(values) // count * count].reshape(count, -1)
            usual = float(np.median(np.quantile(stretches, 0.995, axis=1)))
            strong = usual if strong > burst * usual else strong
        if OUTLINE * strong > 0.8 * floor:
            return sigma, max(floor, OUTLINE * strong)
        if strongest > max(best_ratio, 1) * floor:
            chosen, best_ratio = (sigma, floor), strongest / max(floor, 1e-6)
    return chosen


def _labelled(strength: Floats, level: float) -> tuple[Ints, Ints]:
    """The labels, and a row for each object: label, area, height, width, its centroid, and whether the edge cuts it."""
    is_inside = strength > level
    (labels, count), at = ndimage.label(is_inside, np.ones((3, 3))), np.flatnonzero(is_inside)
    at = at[np.argsort(labels.take(at), kind="stable")]
    areas, pixels = np.bincount(labels.take(at), minlength=count + 1)[1:], np.divmod(at, strength.shape[1])
    first, mass = np.cumsum(areas) - areas, strength.take(at).astype(float)
    low, high = (np.array([extreme.reduceat(x, first) for x in pixels]).T for extreme in (np.minimum, np.maximum))
    centroid = np.array([np.add.reduceat(mass * x, first) / np.add.reduceat(mass, first) for x in pixels]).T
    is_cut = ((low == 0) | (high == np.subtract(strength.shape, 1)))[:, len(strength) == 1 :].any(axis=1)
    return labels, np.c_[np.arange(count) + 1, areas, high - low + 1, np.rint(centroid), is_cut].astype(np.int64)


def cut_out(
    sample: Sample,
    noise: float,
    count: int,
    *,
    least_share: float = 0.25,
    room: float = 1.6,
    image_side: int = 24,
    signal_side: int = 72,
    blur: float = 0.6,
) -> Objects | None:
    """Up to `count` objects of about the usual size.

    Unless they make up `least_share` of the foreground, it is a mesh or a scene. A thumbnail spans `room` times an
    object, in about `image_side` or `signal_side` cells. Its `blur` forgives a shift of half a pixel.
    """
    if (setting := _blur_and_level(sample, noise)) is None:
        return None
    blurred, labels, table, pixels = [], [], np.empty((0, 8), np.int64), 0
    for crop, (image, valid) in enumerate(zip(sample.images, sample.valid, strict=True)):
        blurred.append(smooth(image, setting[0]) if setting[0] else image)
        own, found = _labelled(magnitude(blurred[-1]), setting[1])
        labels.append(own)
        table = np.r_[table, np.c_[np.full(len(found), crop), found]]
        pixels += int(np.count_nonzero(valid))
        usual, fitting = _usual(table[:, 2], table[:, 3:5])
        if len(fitting) >= count and crop >= 2:
            break
    if not len(fitting) or table[fitting, 2].sum() < least_share * table[:, 2].sum():
        return None
    # What the crop's edge cuts looks like a pattern of its own.
    whole = fitting[table[fitting, 7] == 0]
    whole = whole if len(whole) else fitting
    # The first of each crop, so that neither the seed nor a slightly other crop changes which they are.
    chosen = whole[np.argsort(table[whole, 1], kind="stable")[:count]]
    stride = max(1, round(room * max(usual) / (signal_side if sample.is_signal else image_side)))
    rows, columns = (int(room * side / stride) + 4 for side in usual)
    places, size = table[chosen][:, [0, 5, 6]], (1 if sample.is_signal else rows, columns)
    thumbnails, owners = (cut_patches(x, places, size, stride) for x in (blurred, [own[None] for own in labels]))
    thumbnails = smooth(thumbnails * (owners == table[chosen, 1, None, None, None]), blur)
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
