"""Objects far smaller than the common ones, on the ground or at their rim, as micronuclei are beside nuclei."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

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


class _Common(NamedTuple):
    """The usual object. A dark one has a negative height."""

    radius: float
    height: float


def _summits(
    common: _Common, tile: Inputs, *, sharpening: float = 3, valley: float = 0.65, least_ground: float = 0.1
) -> tuple[Ints, Floats]:
    """Each summit, and how far it rises above the lowest ring around it, over the height of the ground.

    That ring stays under the share `valley` of it, which it does not around the tip of a long object. A spot inside an
    object lies on high ground.
    """
    grey, sigma = tile.grey(tile.view.image) / np.float32(common.height), max(common.radius / 14, 1)
    fine, wide = (local_mean(grey, blur, tile.view.valid) for blur in (sigma, 2 * sigma))
    # Sharpened, so that there is a valley between a speck and the object that it touches.
    sharp = fine + sharpening * (fine - wide)
    summits = pixels_of((sharp == ndimage.maximum_filter(sharp, 3)) & (sharp > least_ground) & tile.view.valid)
    points, top = summits @ (1j, 1) + common.radius * RINGS[..., None], sharp[*summits.T]
    rings = np.stack([points.imag, points.real])
    saddle = ndimage.map_coordinates(sharp, rings, order=0, mode="nearest").max(axis=1).min(axis=0)
    ground = np.median(ndimage.map_coordinates(fine, rings[:, -1], order=0, mode="nearest"), axis=0)
    return summits, (top - saddle) * (saddle < valley * top) / (np.maximum(ground, 0) + least_ground)


def _remembered(common: _Common, tile: Inputs) -> tuple[Ints, Floats]:
    if "specks" not in tile.cache:
        tile.cache["specks"] = _summits(common, tile)
    found: tuple[Ints, Floats] = tile.cache["specks"]
    return found


def fit_specks(
    sample: Sequence[Inputs], *, least_radius: float = 6, ordinary: float = 0.85, gain: float = 2.5
) -> FittedCue | None:
    """An object of under `least_radius` pixels, or a stroke as thin, leaves no room for far smaller ones.

    The unit is the strength that `ordinary` summits for each object reach: that of noise, or of a speck that all have.
    """
    context = sample[0].context
    atom = sample[0].grey(context.dictionary.atoms[0])
    peak = atom.flat[np.abs(atom).argmax()]
    radius = float(depth_in(np.pad(atom * peak > OUTLINE * peak**2, 1)).max())
    # The first atom's usual strength is known only if this data holds it often enough.
    if radius < least_radius or np.isinf(context.usage.above[0]):
        return None
    common = _Common(radius, float(peak * np.exp(context.usage.centre[0])))
    strengths = np.sort(np.concatenate([_remembered(common, tile)[1] for tile in sample]))[::-1]
    count = round(ordinary * sum(len(tile.centres) for tile in sample))
    return partial(_specks, common, gain / strengths[count:].max(initial=1))


def _specks(common: _Common, gain: float, tile: Inputs) -> Iterator[CueMap]:
    (summits, strengths), step = _remembered(common, tile), tile.context.step
    chosen, width = gain * strengths > UNUSUAL, max(common.radius / 4, step)
    yield CueMap(draw_bumps(tile.weight.shape, step, summits[chosen], width, gain * strengths[chosen]), step, None)
