"""An odd texture, by the structure tensor: detail that runs in no one direction, as edges and fibres do."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from napari_rosecdl.detection.arrays.filters import pyramid, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.detection.features.feature import LEAST_SPREAD, CueMap
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.kernel import Floats, helper, kernel
from napari_rosecdl.engine.lanes import LANES, at_most, larger, load, repeated, store

INSIDE = 0.9
"""The share of valid pixels under a blur from which its slopes are the data's own."""


@helper
def _mean(image: Floats, weight: Floats, y: int, x: int, count: int) -> Floats:
    return load(image, (y, x), count) / larger(load(weight, (y, x), count), repeated(1e-6))


@needed_after_solver("f4[:, ::1], f4[:, ::1], f4[:, :, ::1]")
@kernel
def _gradient_products(image: Floats, weight: Floats, products: Floats) -> None:
    height, width = image.shape
    for y in range(1, height - 1):
        for x in range(1, width - 1, LANES):
            n = width - 1 - x
            inside = repeated(1) - at_most(load(weight, (y, x), n), repeated(INSIDE))
            down = (_mean(image, weight, y + 1, x, n) - _mean(image, weight, y - 1, x, n)) * inside
            across = (_mean(image, weight, y, x + 1, n) - _mean(image, weight, y, x - 1, n)) * inside
            store(products, (0, y, x), n, down * down)
            store(products, (1, y, x), n, across * across)
            store(products, (2, y, x), n, down * across)


def gradient_products(image: Floats, weight: Floats) -> Floats:
    """yy, xx and yx of the valid pixels' mean, and zero beside an edge."""
    products = np.empty((3, *image.shape), np.float32)
    products[:, [0, -1]] = products[..., [0, -1]] = 0
    _gradient_products(image, weight, products)
    return products


def maps(tile: Inputs, *, calm: float = 2) -> Iterator[CueMap]:
    """Detail counts in full from `calm` times the energy of the calmest tenth, so that flat places are not odd."""
    image, weight = tile.grey(tile.with_background()), tile.weight
    for step in (1, 2, 4):
        sigma, factor = (PIXEL_BLUR, 1) if step == 1 else (3**0.5 * PIXEL_BLUR, 2)
        image, weight = smooth(image, sigma, factor), smooth(weight, sigma, factor)
        thin = 2 if step == 1 else 1
        yy, xx, xy = smooth(gradient_products(image, weight), 1.5 * PIXEL_BLUR, thin)
        mean = (yy + xx) / 2
        across = np.maximum(mean - np.sqrt(np.square(yy - xx) / 4 + xy * xy), 0)
        inside = (weight[::thin, ::thin] > INSIDE).astype(np.float32)
        floor = calm * np.quantile(pooled([mean], [inside > 0]), 0.1) + 1e-9
        measures = np.stack([np.sqrt(across), across / (mean + floor)][: 1 + (step == 1)]) * inside
        for level in pyramid(measures, inside, step * thin, 4, 2):
            for values in level.values:
                usual = np.quantile(pooled([values], [level.coverage > 0.5]), 0.5)
                faded = usual + (values - usual) * np.sqrt(level.coverage)
                yield CueMap(faded, level.step, LEAST_SPREAD * (usual + 1e-3))
