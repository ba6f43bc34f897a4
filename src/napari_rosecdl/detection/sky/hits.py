"""Cosmic-ray hits and hot pixels: found pixel by pixel, and taken out before anything is learned or coded."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.components import pixels_of, touching
from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.detection.dictionary.blemishes import Blemishes, Hits
from napari_rosecdl.detection.sky.columns import level_columns
from napari_rosecdl.detection.sky.sharpness import (
    LEEWAY,
    MARGIN,
    RING,
    TOUCHING,
    Light,
    cold_pixels,
    crests,
    darker_side,
    ring_levels,
    sharpness,
    sharpness_at,
    sorted_around,
)
from napari_rosecdl.detection.sky.star_fit import Star, starlight, struck_cores
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, helper, kernel

FAINTEST = 6.0
"""In standard deviations: a peak that is no noise."""


@helper
def _median(ordered: Floats, count: int, otherwise: float) -> float:
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else otherwise


@kernel
def _grow(
    light: Light, shapes: Floats, least: float, waiting: Ints, count: int, scratch: Floats, found: Floats
) -> None:
    """Spread the hits from the `waiting` pixels to those beside them that are sharp enough, or are their rim."""
    enough, rim = 1.5, 3.0  # in standard deviations; a pixel of the rim stands so far over its other neighbours
    (values, known, noise), done = light, 0
    while done < count:
        row, column = waiting[done, 0], waiting[done, 1]
        done += 1
        for n in range(len(TOUCHING)):
            y, x = row + TOUCHING[n, 0], column + TOUCHING[n, 1]
            if not known[y, x]:
                continue
            low = np.float32(darker_side(scratch, sorted_around(values, known, y, x, RING, scratch), values[y, x]))
            height = (values[y, x] - low) / noise[y, x]
            if height < rim:
                continue
            if height > FAINTEST and sharpness(light, y, x, low, shapes, enough, LEEWAY) >= enough:
                waiting[count, 0], waiting[count, 1], count = y, x, count + 1
            else:
                others = _median(scratch, sorted_around(values, known, y, x, TOUCHING, scratch), values[y, x])
                others = (others - low) / noise[y, x]
                # A bright pixel must stand clearer, or it may be the core of a narrow star.
                if height - others <= rim or others >= (0.1 if height > 15 else 0.5) * height:
                    continue
            found[y, x], known[y, x] = least, False


def _outline(light: Light, seeds: Ints, base: Floats, shapes: Floats, least: float) -> Floats:
    """The sharpness of the hits that start at `least`, else 0. They become unknown, so no star can hide behind them."""
    sharp = sharpness_at(light, seeds, base, shapes[None], np.zeros(len(seeds), np.int64), least, LEEWAY)
    found, waiting = np.zeros(light.values.shape, np.float32), np.empty((light.values.size, 2), np.int64)
    first = seeds[sharp >= least]
    waiting[: len(first)] = first
    found[*first.T], light.known[*first.T], scratch = sharp[sharp >= least], False, np.empty(len(RING), np.float32)
    _grow(light, shapes, least, waiting, len(first), scratch, found)
    return found


@kernel
def _fill_inwards(values: Floats, known: Bools, pixels: Ints, scratch: Floats) -> None:
    """Each pixel with the median of its neighbours, those first that have the most."""
    for least in (7, 6, 5, 4, 4, 3, 3, 3, 1, 1, 1):
        for n in range(len(pixels)):
            y, x = pixels[n, 0], pixels[n, 1]
            count = 0 if known[y, x] else sorted_around(values, known, y, x, TOUCHING, scratch)
            if count >= least:
                values[y, x], known[y, x] = _median(scratch, count, values[y, x]), True


def find_hits(
    image: Floats, valid: Bools, least_noise: float, shapes: Floats, star: Star, cut: float, lone: float
) -> Blemishes:
    """In `(C, H, W)` whose stars are bright. The other arguments are as in `StarOptics`."""
    doubtful = 0.45  # from this share of the cut, a pixel is listed among the candidates
    clean, inner = np.pad(image, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN))), (slice(MARGIN, -MARGIN),) * 2
    _, known, noise = Light.of(grey_of(image), valid, least_noise)
    saturated = pixels_of(valid & ~known[inner])
    level_columns(clean[:, *inner], known[inner], noise[inner])
    light = Light(grey_of(clean), known, noise)
    cold = cold_pixels(light, FAINTEST)[0]
    known[*cold.T] = False
    seeds, levels = crests(light, FAINTEST, 3)
    found = _outline(light, seeds, levels[:, 0].copy(), shapes, doubtful * cut)
    pixels = pixels_of(found > 0)
    spared = pixels[starlight(light, pixels, star.profile) & (found[*pixels.T] < cut)]
    # Only now are the cores judged: a narrow star's flanks, which foretell its core, pass at first for a hit's rim.
    known[*spared.T] = True
    cores = struck_cores(light, found, seeds[found[*seeds.T] < cut], star)
    found[*cores.T], known[*cores.T] = cut, False
    pixels = pixels_of(found > 0)
    labels = touching(pixels)[is_hit := ~known[*pixels.T]]
    pixels, strength = pixels[is_hit], np.zeros(len(pixels), np.float32)
    np.maximum.at(strength, labels, found[*pixels.T] / np.float32(cut))
    is_sure = strength[labels] >= 1
    height = (light.values[*pixels.T] - ring_levels(light, pixels)[:, 0]) / noise[*pixels.T]
    known[*pixels[~is_sure].T] = True
    for channel in clean:
        _fill_inwards(channel, known.copy(), np.r_[cold, pixels[is_sure]], np.empty(len(TOUCHING), np.float32))
    is_lone = is_sure & (np.bincount(labels)[labels] == 1)
    strength = np.where(is_lone, np.clip(height / lone, doubtful, strength[labels]), strength[labels])
    hits = Hits(pixels - MARGIN, strength, height)
    changed = pixels_of((clean[:, *inner] != image).any(axis=0))
    excess = image[:, *changed.T] - clean[:, *(changed + MARGIN).T]
    return Blemishes(changed, excess, hits, saturated)
