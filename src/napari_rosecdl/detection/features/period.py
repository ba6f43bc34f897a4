"""A break in the period: the data with each frequency divided by its usual amplitude."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.filters import blur, filtered, smooth
from napari_rosecdl.detection.arrays.pyramid import SURROUND, band_passes, pyramid
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import FINE_STEP, LEAST_SPREAD, CueMap, Witness
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats, Ints

WINDOW = 128
"""In cells of two pixels: the longest period that is told from its neighbours."""
MOST_WINDOWS = 24
SITE, SITE_BLUR = 1 / 10, 1 / 60
"""In atoms. At scales up to the first, a lattice's faults lie on its sites, and a second map looks only there."""
BETWEEN_SITES = 0.4


def study(sample: Sequence[Inputs]) -> Witness:
    model = pooled([_model(sample[0])], [sample[0].view.valid], step=FINE_STEP)
    site_height = max(float(np.quantile(model, 0.75)), LEAST_SPREAD)
    if sample[0].context.turns:
        return partial(_maps, None, site_height)
    return partial(_maps, _whitener(sample), site_height)


def _whitener(sample: Sequence[Inputs]) -> Floats:
    images = [_halved(tile) for tile in sample]
    shape = tuple(np.minimum(np.min([image.shape for image in images], axis=0), WINDOW))
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in shape)).astype(np.float32)
    windows = [
        image[top : top + shape[0], left : left + shape[1]]
        for image in images
        for top in _starts(image.shape[0], shape[0])
        for left in _starts(image.shape[1], shape[1])
    ]
    windows = windows[:: -(-len(windows) // MOST_WINDOWS)]
    power = np.median(np.square(np.abs(fft.rfft2(np.array(windows) * taper))), axis=0) / np.square(taper).sum()
    gain = np.exp(-ndimage.gaussian_filter(np.log(power + LEAST_SPREAD**2), 0.7, mode=("wrap", "mirror")) / 2)
    return np.asarray(fft.fftshift(fft.irfft2(gain, shape)) * taper, np.float32)


def _starts(side: int, window: int) -> Ints:
    return np.linspace(0, side - window, -(-2 * side // window) - 1).round().astype(int)


def _halved(tile: Inputs) -> Floats:
    return smooth(tile.grey(tile.view.image), 1.0, FINE_STEP)


def _model(tile: Inputs) -> Floats:
    return smooth(tile.grey(tile.model), SITE_BLUR * tile.context.dictionary.length, FINE_STEP)


def _maps(shared: Floats | None, site_height: float, tile: Inputs) -> Iterator[CueMap]:
    whitener = _whitener([tile]) if shared is None else shared
    context, weight = tile.context, tile.weight[::FINE_STEP, ::FINE_STEP].copy()
    # The filter rings where the data ends.
    white = filtered(_halved(tile), whitener) * weight * np.maximum(2 * blur(weight, 4) - 1, 0)
    sites = np.clip(BETWEEN_SITES + _model(tile) / np.float32(site_height), 0, 1)
    for band in band_passes(pyramid(white, weight, FINE_STEP, FINE_STEP, context.octaves + SURROUND)):
        found = CueMap(band.values * band.coverage**2, band.step, is_signed=True)
        yield found
        if SITE / 4 < band.sigma / context.dictionary.length <= SITE:
            thin = band.step // FINE_STEP
            yield found._replace(values=-found.values, is_signed=False, focus=sites[::thin, ::thin])
