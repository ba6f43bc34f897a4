"""The level of the noise, and how it grows with a pattern's brightness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD


class NoiseModel(NamedTuple):
    """Per channel, variance = constant + linear × brightness + square × brightness²."""

    constant: Floats
    linear: Floats
    square: Floats
    usual_energy: float
    """Of a residual in these units: 1, or less where the data is cleaner than the floor."""

    def normalise(self, residual: Floats, brightness: Floats | None = None) -> Floats:
        constant, linear, square = (terms[:, None, None] for terms in self[:3])
        if brightness is None:
            return residual / np.sqrt(constant)
        variance = square * brightness
        variance += linear
        variance *= brightness
        variance += constant
        return np.divide(residual, np.sqrt(variance, out=variance), out=variance)

    def allowing(self, misfit: float) -> NoiseModel:
        """With a deviation of at least this share of the brightness."""
        return self._replace(square=np.maximum(self.square, misfit**2))


def robust_variance(values: Floats) -> Floats:
    """For each channel of `(C, n)`, about zero."""
    return np.median(np.square(values), axis=1) / NORMAL_MAD**2


def rounding_noise(values: Floats, tolerance: float = 1e-4) -> Floats:
    """For each channel of `(C, n)`, the deviation that rounding adds. Values within `tolerance` are one grey level."""
    steps = [gaps[gaps > tolerance] for gaps in np.diff(np.sort(values))]
    return np.array([np.median(gaps) if len(gaps) else 0 for gaps in steps], np.float32) / np.float32(12**0.5)


def fit_noise(residual: Floats, brightness: Floats | None, floor: float, rounding: Floats) -> NoiseModel:
    """From residuals `(C, n)`. `floor` is the smallest deviation that counts, however clean the data."""
    terms, measured = np.zeros((3, len(residual)), np.float32), robust_variance(residual)
    terms[0] = np.maximum(measured, np.square(rounding)) + floor**2
    noise = NoiseModel(terms[0], terms[1], terms[2], float(np.mean(measured / terms[0])))
    if brightness is None:
        return noise
    from scipy.optimize import nnls

    bins = np.floor(2 * np.log2(np.maximum(brightness / floor, 1))).astype(int)
    counts, order = np.bincount(bins), np.argsort(bins.astype(np.uint8), kind="stable")
    members = [inside for inside in np.split(order, np.cumsum(counts)) if len(inside) >= 30]
    if len(members) < 3:
        return noise
    powers = np.array([brightness[inside].mean() for inside in members], float)[:, None] ** np.arange(3)
    # The faded borders would make a bin far quieter than the noise, and that would rule the fit.
    variances = np.array([np.maximum(robust_variance(residual[:, inside]), measured) + floor**2 for inside in members])
    weights = np.sqrt([min(len(inside), 2000) for inside in members])
    for channel, variance in enumerate(variances.T):
        _, linear, square = nnls(powers * (weights / variance)[:, None], weights)[0]
        # Raised, as bright patterns misfit in coherent ways that pooling does not average out. A larger square term
        # would hide the brightest events.
        terms[1:, channel] = 7 * linear, 2 * square
    return noise


def noise_level(sample: Sample) -> float:
    """The standard deviation of white noise, from second differences, which smooth patterns hardly reach."""
    differences = [image[..., 2:] - 2 * image[..., 1:-1] + image[..., :-2] for image in sample.images]
    values = pooled(differences, [valid[:, 1:-1] for valid in sample.valid], 4000 * len(differences))
    per_channel = np.median(np.abs(values), axis=1) / (NORMAL_MAD * 6**0.5)
    return float(np.sqrt(np.mean(per_channel**2)))
