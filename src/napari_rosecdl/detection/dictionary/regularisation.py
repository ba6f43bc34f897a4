"""How strong a match must be to count: the choice of λ."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.data.noise import noise_level
from napari_rosecdl.detection.data.sample import QUICK_PIXELS, Sample
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.sparse import inner_products
from napari_rosecdl.engine.threads import thread_map

OF_NOISE = 3.0
"""The least λ, in standard deviations of the noise."""
LEAST = 1e-3
"""The least λ of data that has no noise."""


def _matches(sample: Sample, atoms: Floats, floor: float) -> Iterator[tuple[int, Floats, Ints]]:
    """Each crop that holds an atom: its number, its correlation with the atoms, and the peaks of that."""
    height, width = atoms.shape[2:]

    def matched(crop: int) -> tuple[int, Floats, Ints]:
        correlation = correlate(sample.images[crop], atoms)
        return crop, correlation, peaks(correlation, floor, height // 2, width // 2)

    return thread_map(matched, [n for n, ok in enumerate(sample.valid) if len(ok) >= height and ok.shape[1] >= width])


def typical_match(sample: Sample, seeds: Floats) -> Callable[[Floats], float]:
    """How well some atoms match the objects that these seeds match: the median cosine, whatever their brightness."""
    sample, (height, width) = sample.first(QUICK_PIXELS), seeds.shape[2:]
    floor, found = max(2 * OF_NOISE * noise_level(sample), LEAST), []
    for crop, _, index in _matches(sample, seeds, floor):
        found += [(crop, y + height // 2, x + width // 2) for _, y, x in index.tolist()]
    if not found:
        return lambda _: 0.0
    places, shifts = np.array(found[:: len(found) // 100 + 1]), np.array([*product([0], (-1, 0, 1), (-1, 0, 1))])
    patches = unit_norm(cut_patches(sample.images, (places + shifts[:, None]).reshape(-1, 3), (height, width)))
    patches = patches.reshape(len(shifts), len(places), -1)
    return lambda atoms: float(np.median((patches @ atoms.reshape(len(atoms), -1).T).max(axis=0).max(axis=1)))


def automatic_lambda(
    sample: Sample,
    atoms: Floats,
    has_objects: bool,
    *,
    of_faint: float = 0.35,
    good_match: float = 0.8,
    of_typical: float = 0.15,
    coloured: float = 3,
) -> float:
    """Choose λ from the peaks of the atoms' correlation with the sample.

    Among objects it is `of_faint` times the amplitude of the faint ones: they are kept, and half-matches are not. A
    peak is an object if its cosine reaches the share `good_match` of the best ones'. In a lattice or a texture it is
    `of_typical` times the typical match, since more leaves gaps between the overlapping atoms.

    Where objects fade into the noise, noise that is not white raises λ by up to the factor `coloured`. What would raise
    it further is a nebula.
    """
    sample = sample.first(QUICK_PIXELS)
    floor = max(OF_NOISE * noise_level(sample), LEAST)
    found = []
    for crop, correlation, index in _matches(sample, atoms, floor):
        amplitude = correlation[tuple(index.T)]
        energy = inner_products(np.square(sample.images[crop]), np.ones_like(atoms), index)
        # A peak on a blank patch is the FFT's rounding error.
        found.append((amplitude[energy > 0], amplitude[energy > 0] / np.sqrt(energy[energy > 0])))
    amplitude, cosine = np.concatenate([np.empty((2, 0)), *found], axis=1)
    if not len(amplitude):
        return floor
    if not has_objects:
        return max(of_typical * float(np.median(amplitude)), floor)
    faint, bright = np.quantile(amplitude[cosine >= good_match * np.quantile(cosine, 0.9)], [0.1, 0.99]).tolist()
    if bright > sample.tuning.fading * faint:
        # Noise that is not white, such as a camera's after compression, matches an atom better than its level says.
        blank = np.quantile(np.abs(scatter(correlation[0], np.ones(correlation.shape[1:], bool), 8000)), 0.25)
        # 0.319 is the low quartile of the absolute value of a standard normal variable.
        floor = float(np.clip(OF_NOISE * blank / 0.319, floor, coloured * floor))
    return max(of_faint * faint, floor)
