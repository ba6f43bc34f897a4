"""Cosmic-ray hits and hot pixels: found pixel by pixel, and taken out before anything is learned or coded."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.detection.prepare.columns import level_columns
from napari_rosecdl.detection.prepare.optics import FAINTEST, Optics
from napari_rosecdl.detection.prepare.sample import Sample, Units
from napari_rosecdl.detection.prepare.sharpness import (
    LEEWAY,
    MARGIN,
    NEIGHBOURS,
    Light,
    cold_pixels,
    crests,
    ring_levels,
    sharpness,
)
from napari_rosecdl.detection.prepare.star_fit import starlight, struck_cores
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.threads import thread_map

DOUBTFUL = 0.45
"""Of the cut: from here a pixel is listed among the candidates."""
CARRIES_ON = 1.5
"""In standard deviations: beside a hit, a pixel this sharp is one too."""
RIM, BRIGHT_RIM = (3.0, 0.5), (15.0, 0.1)
"""A pixel beside a hit belongs to it if it stands so many deviations over its other neighbours, and they have less
than this share of its light. A bright one must stand clearer, or it may be the core of a narrow star."""


class Hits(NamedTuple):
    """One row for each pixel."""

    pixels: Ints
    strength: Floats
    """The sharpness of the pixel's hit over the cut, so that it is sure from 1."""
    height: Floats
    """In standard deviations."""


class Blemishes(NamedTuple):
    """What the detector has added to the light: sure hits, cold pixels, and the offsets of its columns."""

    pixels: Ints
    excess: Floats
    """`(C, n)`."""
    hits: Hits
    saturated: Ints
    """`(m, 2)`: where the light is not known, and nothing is judged."""

    def removed_from(self, image: Floats) -> Floats:
        if len(self.pixels):
            image = image.copy()
            image[:, *self.pixels.T] -= self.excess
        return image


_NO_PIXELS, _NO_VALUES = np.empty((0, 2), np.int64), np.empty(0, np.float32)
NO_BLEMISHES = Blemishes(_NO_PIXELS, _NO_VALUES[None], Hits(_NO_PIXELS, _NO_VALUES, _NO_VALUES), _NO_PIXELS)


@kernel
def _median_beside(values: Floats, known: Bools, y: int, x: int, scratch: Floats) -> tuple[float, int]:
    count = 0
    for n in range(8):
        if known[y + NEIGHBOURS[n, 0], x + NEIGHBOURS[n, 1]]:
            scratch[count] = values[y + NEIGHBOURS[n, 0], x + NEIGHBOURS[n, 1]]
            count += 1
    return float(np.median(scratch[:count]) if count else values[y, x]), count


@kernel
def _is_rim(light: float, beside: float) -> bool:
    return light - beside > RIM[0] and beside < (BRIGHT_RIM[1] if light > BRIGHT_RIM[0] else RIM[1]) * light


@kernel
def _outline(
    values: Floats, known: Bools, noise: Floats, seeds: Ints, base: Floats, shapes: Floats, least: float
) -> Floats:
    """The sharpness of the hits' pixels, and 0 elsewhere. They become unknown, so that no star can hide behind them."""
    found, waiting, count = np.zeros(values.shape, np.float32), np.empty((values.size, 2), np.int32), 0
    for n in range(len(seeds)):
        y, x = seeds[n]
        value = sharpness(values, known, noise[y, x], y, x, base[n], shapes, least, LEEWAY)
        if value >= least:
            found[y, x], waiting[count, 0], waiting[count, 1] = value, y, x
            count += 1
    for n in range(count):
        known[waiting[n, 0], waiting[n, 1]] = False
    done, scratch = 0, np.empty(16, np.float32)
    while done < count:
        row, column = waiting[done]
        done += 1
        for n in range(8):
            y, x = row + NEIGHBOURS[n, 0], column + NEIGHBOURS[n, 1]
            if not known[y, x]:
                continue
            low = ring_levels(values, known, y, x, scratch)[0]
            light, beside = values[y, x] - low, _median_beside(values, known, y, x, scratch)[0] - low
            if light < RIM[0] * noise[y, x]:
                continue
            if (
                light > FAINTEST * noise[y, x]
                and sharpness(values, known, noise[y, x], y, x, low, shapes, CARRIES_ON, LEEWAY) >= CARRIES_ON
            ):
                waiting[count, 0], waiting[count, 1] = y, x
                count += 1
            elif not _is_rim(light / noise[y, x], beside / noise[y, x]):
                continue
            found[y, x], known[y, x] = least, False
    return found


@kernel
def _heights(values: Floats, known: Bools, noise: Floats, pixels: Ints) -> Floats:
    found, scratch = np.empty(len(pixels), np.float32), np.empty(16, np.float32)
    for n, (y, x) in enumerate(pixels):
        found[n] = (values[y, x] - ring_levels(values, known, y, x, scratch)[0]) / noise[y, x]
    return found


@kernel
def _fill(values: Floats, known: Bools, pixels: Ints) -> None:
    """From the outside inwards, each with the median of its neighbours."""
    known, scratch = known.copy(), np.empty(8, np.float32)
    for least in (7, 6, 5, 4, 4, 3, 3, 3, 1, 1, 1):
        for y, x in pixels:
            if not known[y, x]:
                median, count = _median_beside(values, known, y, x, scratch)
                if count >= least:
                    values[y, x], known[y, x] = median, True


def _places(mask: Bools) -> Ints:
    """Several times as quick as `np.argwhere`."""
    return np.stack(np.divmod(np.flatnonzero(mask), mask.shape[1]), axis=1)


def find_blemishes(image: Floats, valid: Bools, optics: Optics | None, units: Units) -> Blemishes:
    """In `image`, `(C, H, W)` in these units. Without optics to compare with, nothing is too sharp."""
    if optics is None or not valid.any():
        return NO_BLEMISHES
    image = image if optics.sign > 0 else -image
    clean, inner = np.pad(image, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN))), (slice(MARGIN, -MARGIN),) * 2
    _, known, noise = Light.of(grey_of(image), valid, optics.least_noise / float(units.scale.mean()))
    saturated = _places(valid & ~known[inner])
    level_columns(clean[:, *inner], known[inner], noise[inner])
    grey = grey_of(clean)
    cold = cold_pixels(Light(grey, known, noise), FAINTEST)[0]
    known[*cold.T] = False
    seeds, levels = crests(grey, known, noise, FAINTEST, 3)
    found = _outline(grey, known, noise, seeds, levels[:, 0].copy(), optics.shapes, DOUBTFUL * optics.cut)
    pixels = _places(found > 0)
    spared = pixels[starlight(grey, known, noise, pixels, optics.star.profile) & (found[*pixels.T] < optics.cut)]
    # Only now are the cores judged: a narrow star's flanks, which foretell its core, pass at first for a hit's rim.
    known[*spared.T] = True
    cores = struck_cores(Light(grey, known, noise), found, seeds[found[*seeds.T] < optics.cut], optics.star)
    found[*cores.T], known[*cores.T] = optics.cut, False
    labels, count = ndimage.label(found > 0, np.ones((3, 3)))
    pixels = _places((found > 0) & ~known)
    strength, labels = np.zeros(count + 1, np.float32), labels[*pixels.T]
    np.maximum.at(strength, labels, found[*pixels.T] / np.float32(optics.cut))
    is_sure = strength[labels] >= 1
    height = _heights(grey, known, noise, pixels)
    known[*pixels[~is_sure].T] = True
    for channel in clean:
        _fill(channel, known, np.r_[cold, pixels[is_sure]])
    is_lone = is_sure & (np.bincount(labels)[labels] == 1)
    strength = np.where(is_lone, np.clip(height / optics.lone, DOUBTFUL, strength[labels]), strength[labels])
    hits = Hits(pixels - MARGIN, strength, height)
    changed = _places((clean[:, *inner] != image).any(axis=0))
    excess = image[:, *changed.T] - clean[:, *(changed + MARGIN).T]
    return Blemishes(changed, optics.sign * excess, hits, saturated)


def without_blemishes(sample: Sample, optics: Optics | None) -> Sample:
    """Saturated stars become missing, or their columns would show in the atoms."""
    if optics is None:
        return sample

    def cleaned(image: Floats, valid: Bools) -> tuple[Floats, Bools]:
        found, known = find_blemishes(image, valid, optics, sample.units), valid.copy()
        if 2 * len(found.saturated) < valid.sum():
            known[*found.saturated.T] = False
        return found.removed_from(image) * known, known

    pairs = list(thread_map(lambda pair: cleaned(*pair), zip(sample.images, sample.valid, strict=True)))
    return replace(sample, images=[image for image, _ in pairs], valid=[known for _, known in pairs])
