"""What each place looks like, at several scales. Saved lessons hold weights for these maps in this order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import Level, enlarge, pyramid
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats

TENTH = 0.1
"""The unit of the beats' logarithms, and the weight of a score in standard deviations: both then vary by about 1."""

Maps = Iterator[tuple[Floats, int]]
"""Each with the spacing of its grid."""


def octaves(tile: Inputs, values: Floats, step: int, first_step: int, count: int) -> list[Level]:
    weight = np.ascontiguousarray(tile.weight[::step, ::step])
    return pyramid((values * weight).astype(np.float32, copy=False), weight, step, first_step, count)


def slope(values: Floats, axis: int) -> Floats:
    return ndimage.correlate1d(values, [-0.5, 0, 0.5], axis, mode="nearest")


def _eigenvalues(yy: Floats, xx: Floats, xy: Floats) -> tuple[Floats, Floats]:
    mean, radius = (yy + xx) / 2, np.hypot((yy - xx) / 2, xy)
    return mean + radius, mean - radius


def _image_shapes(values: Floats, band: Floats) -> tuple[list[Floats], list[Floats]]:
    """None of them changes when an image is turned."""
    down, across = slope(values, 0), slope(values, 1)
    curvatures = _eigenvalues(slope(down, 0), slope(across, 1), slope(across, 0))
    return [np.hypot(down, across), *curvatures], [down**2, across**2, down * across]


def looks(
    tile: Inputs,
    finest: int = 1,
    shapes: Callable[[Floats, Floats], tuple[list[Floats], list[Floats]]] = _image_shapes,
    energies: Callable[..., Iterable[Floats]] = _eigenvalues,
) -> Maps:
    """From a grid of `finest` on. `shapes` gives an octave's own maps, and products that are pooled into `energies`."""
    grey = tile.grey(image := tile.with_background())
    for octave, ((values, _, step), wider) in enumerate(pairwise(octaves(tile, grey, 1, finest, 6))):
        band = values - enlarge(wider.values, 2, values.shape)
        own, products = shapes(values, band) if octave < 4 else ([], [])
        yield from ((x, step) for x in (band, *own))
        for level in octaves(tile, np.stack(products), step, 2 * step, 3)[::2] if octave < 3 else ():
            yield from ((np.sqrt(np.maximum(energy, 0)), level.step) for energy in energies(*level.values))
    for hue in image - tile.context.main_axis[:, None, None] * grey if len(image) > 1 else ():
        yield from ((level.values, level.step) for level in octaves(tile, hue, 1, 2 * finest, 3))
    misfit = np.stack([tile.grey(tile.residual), np.square(tile.residual).mean(axis=0)])
    for (mean, energy), _, step in octaves(tile, misfit, 1, 2 * finest, 4):
        yield from ((x, step) for x in (mean, np.sqrt(energy)))
