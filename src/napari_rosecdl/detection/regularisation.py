"""How strong a match must be to count: the choice of λ."""

from __future__ import annotations

import os

import numpy as np

from napari_rosecdl.detection.encoding import peaks
from napari_rosecdl.detection.sample import Sample, scatter
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.sparse import inner_products

OF_FAINT = float(os.environ.get("OF", 0.35))
"""λ over the amplitude of the faint true occurrences: they are kept, and half-matches are not."""
OF_NOISE = 3.0
GOOD_MATCH = 0.8


def automatic_lambda(sample: Sample, atoms: Floats, noise: float, is_sparse: bool) -> float:
    amplitudes, cosines = [np.empty(0)], [np.empty(0)]
    for image in sample.images:
        if image.shape[1] >= atoms.shape[2] and image.shape[2] >= atoms.shape[3]:
            correlation = correlate(image, atoms)
            index = peaks(correlation, max(OF_NOISE * noise, 1e-3), atoms.shape[2] // 2, atoms.shape[3] // 2)
            amplitudes.append(correlation[tuple(index.T)])
            energies = inner_products(np.square(image), np.ones_like(atoms), index)
            cosines.append(amplitudes[-1] / np.sqrt(energies))
    amplitude, cosine = np.concatenate(amplitudes), np.concatenate(cosines)
    if not len(amplitude):
        return max(OF_NOISE * noise, 1e-3)
    if not is_sparse:
        return max(float(os.environ.get("OD", 0.25)) * float(np.median(amplitude)), OF_NOISE * noise)
    good = amplitude[cosine >= GOOD_MATCH * np.quantile(cosine, 0.9)]
    if len(atoms[0, 0]) > 1 and np.quantile(good, 0.99) > 4 * np.quantile(good, 0.1):
        noise = max(noise, float(np.quantile(np.abs(scatter(correlation[0], np.ones(correlation.shape[1:], bool), 8000)), 0.25)) / 0.319)
    return max(OF_FAINT * float(np.quantile(good, 0.1)), OF_NOISE * noise)
