"""Objects far smaller than the common ones, on the ground or at their rim, as micronuclei are beside nuclei."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.arrays.components import pixels_of
from napari_rosecdl.detection.arrays.filters import local_mean
from napari_rosecdl.detection.dictionary.cut_outs import OUTLINE
from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.outlines.splitting import depth_in
from napari_rosecdl.engine.kernel import Floats, Ints

RINGS = np.linspace(0.14, 0.58, 6)[:, None] * np.exp(2j * np.pi * np.arange(24) / 24)
"""Around a speck, in radii of the common object."""


def _summits(
    radius: float, height: float, tile: Inputs, *, sharpening: float = 3, least_ground: float = 0.1
) -> tuple[Ints, Floats]:
    """Each summit, and how far it rises above the lowest ring that closes around it, over the ground that it lies on.

    The rim of an object has no such ring, and a spot inside one lies on high ground.
    """
    grey, sigma = tile.grey(tile.view.image) / np.float32(height), max(radius / 14, 1)
    fine, wide = (local_mean(grey, blur, tile.view.valid) for blur in (sigma, 2 * sigma))
    # Sharpened, so that there is a valley between a speck and the object that it touches.
    sharp = fine + sharpening * (fine - wide)
    summits = pixels_of((sharp == ndimage.maximum_filter(sharp, 3)) & (sharp > least_ground / 2) & tile.view.valid)
    points = (summits @ (1j, 1))[:, None, None] + radius * RINGS
    rings = np.moveaxis(np.stack([points.imag, points.real]), 1, -1)
    rise = sharp[*summits.T] - ndimage.map_coordinates(sharp, rings, order=0, mode="nearest").max(axis=1).min(axis=0)
    ground = np.median(ndimage.map_coordinates(fine, rings[:, -1], order=0, mode="nearest"), axis=0)
    return summits, np.maximum(rise, 0) / (np.maximum(ground, 0) + least_ground)


def fit_specks(
    sample: Sequence[Inputs], *, least_radius: float = 6, common: float = 0.85, gain: float = 2
) -> FittedCue | None:
    """An object of under `least_radius` pixels, or a stroke as thin, leaves no room for far smaller ones.

    Specks are ordinary if there are `common` for each object, and so is noise: the strength that so many reach is the
    unit.
    """
    context = sample[0].context
    atom = sample[0].grey(context.dictionary.atoms[0])
    peak = atom.flat[np.abs(atom).argmax()]
    radius = float(depth_in(np.pad(atom / peak > OUTLINE, 1)).max())
    if radius < least_radius:
        return None
    height = float(peak * np.exp(context.usage.centre[0]))
    strengths = np.sort(np.concatenate([_summits(radius, height, tile)[1] for tile in sample]))
    count = round(common * sum(len(tile.centres) for tile in sample))
    unit = max(strengths[-count - 1] if len(strengths) > count else 0, 1)
    return partial(_specks, radius, height, gain / unit)


def _specks(radius: float, height: float, gain: float, tile: Inputs) -> Iterator[CueMap]:
    summits, strengths = _summits(radius, height, tile)
    scores, step = gain * strengths, tile.context.step
    chosen = scores > UNUSUAL
    yield CueMap(
        draw_bumps(tile.weight.shape, step, summits[chosen], max(radius / 4, step), scores[chosen]), step, None
    )
