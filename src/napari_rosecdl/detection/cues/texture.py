"""An odd texture, by the structure tensor: detail that runs in no one direction, as edges and fibres do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.pyramid import pyramid
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.cues.cue import LEAST_SPREAD, CueMap, Witness
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.engine.kernel import Floats, kernel

CALM = 2
"""Detail counts in full from this many times the energy of the calmest tenth, so that flat places are not odd."""


def study(sample: Sequence[Inputs]) -> Witness:
    return _maps


@kernel
def _gradient_products(image: Floats, weight: Floats) -> Floats:
    products = np.zeros((3, *image.shape), np.float32)
    for y in range(1, image.shape[0] - 1):
        for x in range(1, image.shape[1] - 1):
            down, across = (
                (image[y + 1, x] - image[y - 1, x]) * weight[y, x],
                (image[y, x + 1] - image[y, x - 1]) * weight[y, x],
            )
            products[0, y, x], products[1, y, x], products[2, y, x] = down * down, across * across, down * across
    return products


def _maps(tile: Inputs) -> Iterator[CueMap]:
    image, weight = tile.grey(tile.with_background()), tile.weight
    for step in (1, 2, 4):
        sigma, factor = (PIXEL_BLUR, 1) if step == 1 else (3**0.5 * PIXEL_BLUR, 2)
        image, weight = smooth(image, sigma, factor), smooth(weight, sigma, factor)
        inside = (weight > 0.9).astype(np.float32)
        thin = 2 if step == 1 else 1
        yy, xx, xy = smooth(_gradient_products(image / np.maximum(weight, 1e-6), inside), 1.5 * PIXEL_BLUR, thin)
        mean = (yy + xx) / 2
        across = np.maximum(mean - np.sqrt(np.square(yy - xx) / 4 + xy * xy), 0)
        inside = np.ascontiguousarray(inside[::thin, ::thin])
        floor = CALM * np.quantile(pooled([mean], [inside > 0]), 0.1) + 1e-9
        measures = np.stack([np.sqrt(across), across / (mean + floor)][: 1 + (step == 1)]) * inside
        for level in pyramid(measures, inside, step * thin, 4, 2):
            for values in level.values:
                usual = np.median(pooled([values], [level.coverage > 0.5]))
                faded = usual + (values - usual) * np.sqrt(level.coverage)
                yield CueMap(faded, level.step, LEAST_SPREAD * (usual + 1e-3))
