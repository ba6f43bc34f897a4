"""What can be measured in a flattened sample before any atom is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.box import Size, as_size
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

PIXEL_BLUR = 0.7
"""Enough to calm pixel noise, too little to join neighbouring patterns."""
FULL_ORDER = 0.9
"""An image with so much `order` is a lattice."""


class Texture(NamedTuple):
    regularity: float
    """The highest distant peak of the autocorrelation, in the best octave: near 1 for a lattice."""
    period: float
    """The strongest wavelength in that octave."""
    grain: float
    """The strongest wavelength of all, whether or not it is regular."""
    has_scale: bool
    """False where power only grows with size, as in a photograph of a scene, and in white noise."""
    by_chance: float
    """The regularity that noise could show at this period."""
    order: float
    """As `regularity`, in the direction where it is least. Straight lines are regular only along themselves."""


def texture(sample: Sample, side: int, *, least_power: float = 0.01, chance: float = 3) -> Texture:
    """Measure it on the middle of each crop, up to `side` pixels wide.

    A grain with no more than the share `least_power` above white noise is a part of the noise. Noise that spans n
    periods shows a regularity of up to `chance` / √n, and in a signal n can be small.
    """
    sides = [min(n, side) for n in sample.least_shape[-sample.tuning.ndim :]]
    shape, padded = as_size(sides), as_size([2 * n for n in sides])
    power = _power_spectrum(sample, shape, padded)
    axes = fft.fftfreq(padded[0]).astype(np.float32)[:, None], fft.rfftfreq(padded[1]).astype(np.float32)
    frequency, longest = np.sqrt(axes[0] ** 2 + axes[1] ** 2), min(sides)
    # An autocorrelation is the same at opposite lags, so half of its rows will do.
    rows, columns = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)).astype(np.float32) for n in padded))
    rows = rows[: padded[0] // 2 + 1]
    overlap, distance = np.maximum((1 - rows / shape[0]) * (1 - columns / shape[1]), 0.5), np.sqrt(rows**2 + columns**2)

    is_steep, is_rising = rows > columns, np.arange(padded[1]) > padded[1] // 2
    sectors = [(is_steep == steep) & (is_rising == rising) for steep in (False, True) for rising in (False, True)]

    def in_octave(sigma: float) -> tuple[float, float, float]:
        # Beyond 0.7 cycles per standard deviation, a blur leaves a ten-thousandth of a wave.
        kept = slice(int(padded[1] / sigma * 0.7) + 1)
        gain = _gain(axes[0], axes[1][kept], sigma) - _gain(axes[0], axes[1][kept], 4 * sigma)
        band = power[:, kept] * gain**2
        period = min(1 / max(frequency[:, kept].flat[band.argmax()], 1 / longest), 40 * sigma)
        autocorrelation = fft.irfft(fft.ifft(band, axis=0)[: len(rows)], padded[1]) / overlap
        autocorrelation *= (distance > max(1.5 * period, 8 * sigma, longest / 16)) / max(autocorrelation[0, 0], 1e-20)
        by_direction = [autocorrelation.max(initial=0, where=sector) for sector in sectors]
        return float(max(by_direction)), float(period), float(min(by_direction))

    sigmas = PIXEL_BLUR * 2.0 ** np.arange(max(1, int(np.log2(longest / 24 / PIXEL_BLUR)) + 1))
    octaves = list(thread_map(in_octave, sigmas))
    regularity, period, _ = max(octaves)
    grain, share = _grain(power, frequency, longest)
    by_chance = chance / np.sqrt(np.prod(np.maximum(np.divide(shape, period), 1)))
    has_scale, order = grain < longest / 2 and share > least_power, max(least for *_, least in octaves)
    return Texture(regularity, period, grain, has_scale, float(by_chance), order)


def _gain(down: Floats, across: Floats, sigma: float) -> Floats:
    """A Gaussian blur's. It stays clear of the smallest numbers, with which a processor is slow."""
    first, second = (np.exp(np.maximum(np.float32(-2 * (np.pi * sigma) ** 2) * x**2, -16)) for x in (down, across))
    return first * second


def _power_spectrum(sample: Sample, shape: Size, padded: Size) -> Floats:
    power = np.zeros((padded[0], padded[1] // 2 + 1))
    # Rare patterns may be the brightest, and must not set the spectrum.
    ceiling = np.quantile(np.abs(sample.values()), 0.98) or np.inf
    for image in sample.images:
        top, left = (image.shape[1] - shape[0]) // 2, (image.shape[2] - shape[1]) // 2
        piece = np.clip(image[:, top : top + shape[0], left : left + shape[1]], -ceiling, ceiling)
        power += np.square(np.abs(fft.rfft2(piece - piece.mean(axis=(1, 2), keepdims=True), padded))).sum(axis=0)
    return power.astype(np.float32)


def _grain(power: Floats, frequency: Floats, longest: int) -> tuple[float, float]:
    """The wavelength of the half-octave that holds the most power above that of white noise, and its share of all."""
    excess = power - np.median(power[frequency > 0.3]) / np.log(2)
    steps = np.rint(-2 * np.log2(np.maximum(frequency, 1 / longest))).astype(int)
    bands = ndimage.gaussian_filter1d(np.bincount(steps.ravel(), excess.ravel()), 0.7)
    return float(2 ** (bands.argmax() / 2)), float(bands.max() / max(power.sum(), 1e-20))
