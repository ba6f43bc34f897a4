"""How strong a match must be to count: the choice of λ."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from napari_rosecdl.detection.arrays import quantiles
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.prepare.noise import noise_level
from napari_rosecdl.detection.prepare.sample import QUICK_PIXELS, Sample
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.sparse import inner_products

OF_FAINT = 0.35
"""λ over the amplitude of the faint objects: they are kept, and half-matches are not."""
OF_TYPICAL = 0.15
"""λ over the typical match in a lattice or a texture. More leaves gaps between the overlapping atoms."""
OF_NOISE = 3.0
GOOD_MATCH = 0.8
"""A peak is an object if its cosine reaches this share of the best ones'."""
FADING = 4
"""Objects whose amplitudes span more than this factor fade into the noise, as stars do."""
NORMAL_LOW_QUARTILE = 0.319
"""Of the absolute value of a standard normal variable."""
COLOURED = 3
"""Noise that is not white raises λ by no more than this factor. What would raise it further is a nebula."""
LEAST = 1e-3


def typical_match(sample: Sample, seeds: Floats) -> Callable[[Floats], float]:
    """How well some atoms match the objects that these seeds match: the median cosine, whatever their brightness."""
    sample, (height, width) = sample.first(QUICK_PIXELS), seeds.shape[2:]
    floor, found = max(2 * OF_NOISE * noise_level(sample), LEAST), []
    for crop, image in enumerate(sample.images):
        if image.shape[1] >= height and image.shape[2] >= width:
            index = peaks(correlate(image, seeds), floor, height // 2, width // 2)
            found += [(crop, y + height // 2, x + width // 2) for _, y, x in index.tolist()]
    if not found:
        return lambda _: 0.0
    places, shifts = np.array(found[:: len(found) // 100 + 1]), list(product([0], (-1, 0, 1), (-1, 0, 1)))
    patches = np.stack([unit_norm(cut_patches(sample.images, places + shift, (height, width))) for shift in shifts])
    return lambda atoms: float(quantiles.median(np.tensordot(patches, atoms, ((2, 3, 4), (1, 2, 3))).max(axis=(0, 2))))


def automatic_lambda(sample: Sample, atoms: Floats, has_objects: bool) -> float:
    sample, (height, width) = sample.first(QUICK_PIXELS), atoms.shape[2:]
    floor = max(OF_NOISE * noise_level(sample), LEAST)
    found = []
    for image in (x for x in sample.images if x.shape[1] >= height and x.shape[2] >= width):
        correlation = correlate(image, atoms)
        index = peaks(correlation, floor, height // 2, width // 2)
        amplitude = correlation[tuple(index.T)]
        found.append((amplitude, amplitude / np.sqrt(inner_products(np.square(image), np.ones_like(atoms), index))))
    amplitude, cosine = np.concatenate([np.empty((2, 0)), *found], axis=1)
    if not len(amplitude):
        return floor
    if not has_objects:
        return max(OF_TYPICAL * float(quantiles.median(amplitude)), floor)
    faint, bright = quantiles.quantile(
        amplitude[cosine >= GOOD_MATCH * quantiles.quantile(cosine, 0.9)], [0.1, 0.99]
    ).tolist()
    if not sample.is_signal and bright > FADING * faint:
        # Noise that is not white, such as a camera's after compression, matches an atom better than its level says.
        blank = quantiles.quantile(np.abs(scatter(correlation[0], np.ones(correlation.shape[1:], bool), 8000)), 0.25)
        floor = float(np.clip(OF_NOISE * blank / NORMAL_LOW_QUARTILE, floor, COLOURED * floor))
    return max(OF_FAINT * faint, floor)
