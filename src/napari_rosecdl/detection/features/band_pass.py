"""Blobs at every scale: one band-pass filter, on the residual, on the data, and on the whitened data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.filters import CELLS_PER_SIGMA, blur, enlarge, pyramid, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.features.feature import LEAST_SPREAD, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import POOL, Inputs, grey_along
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints


def _bands(
    tile: Inputs, image: Floats, step: int, fade: int = 2, *, widest: float = 10, surround: int = 2
) -> Iterator[CueMap]:
    """Differences of Gaussians `surround` octaves apart, of an image on a grid of `step`.

    They reach a blur of `widest` pixels however small the atoms are, and fade at an edge by the power `fade`.
    """
    fine, largest = tile.context.fine_step, max(POOL * tile.context.dictionary.length, widest)
    count = 1 + max(0, int(np.log2(largest / (CELLS_PER_SIGMA * fine))))
    levels = pyramid(image, np.ascontiguousarray(tile.weight[::step, ::step]), step, fine, count + surround)
    for (values, coverage, own), wider in zip(levels, levels[surround:], strict=False):
        band = values - enlarge(wider.values, 1 << surround, values.shape)
        yield CueMap(band * coverage**fade, own, is_signed=True)


def of_residual(tile: Inputs) -> Iterator[CueMap]:
    """It shows a faint blob long before the residual's energy does."""
    return _bands(tile, tile.grey(tile.residual), 1, fade=1)


def of_data(tile: Inputs) -> Iterator[CueMap]:
    """For the blobs that overlapping atoms reproduce too well, in brightness and in hue."""
    image = tile.with_background()
    for axis in tile.context.axes[:2]:
        yield from _bands(tile, grey_along(axis, image), 1)


def fit_whitened(sample: Sequence[Inputs]) -> FittedCue:
    """With each frequency divided by its usual amplitude, a break in the period is all that is left."""
    first = sample[0]
    model = pooled([_model(first)], [first.view.valid], step=first.context.fine_step)
    site_height = max(float(np.quantile(model, 0.75)), LEAST_SPREAD)
    return partial(_of_whitened, None if first.context.turns else _whitener(sample), site_height)


def _whitener(sample: Sequence[Inputs], *, window: int = 128, most_windows: int = 24) -> Floats:
    """The filter's taps. `window`, in cells of the fine grid, is the longest period that is told from the next."""
    images = [tile.fine_grey for tile in sample]
    shape = tuple(np.minimum(np.min([image.shape for image in images], axis=0), window))
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in shape)).astype(np.float32)
    windows = [
        image[top : top + shape[0], left : left + shape[1]]
        for image in images
        for top in _starts(image.shape[0], shape[0])
        for left in _starts(image.shape[1], shape[1])
    ]
    windows = windows[:: -(-len(windows) // most_windows)]
    power = np.median(np.square(np.abs(fft.rfft2(np.array(windows) * taper))), axis=0) / np.square(taper).sum()
    gain = np.exp(-ndimage.gaussian_filter(np.log(power + LEAST_SPREAD**2), 0.7, mode=("wrap", "mirror")) / 2)
    return np.asarray(fft.fftshift(fft.irfft2(gain, shape)) * taper, np.float32)


def _starts(side: int, window: int) -> Ints:
    return np.linspace(0, side - window, -(-2 * side // window) - 1).round().astype(int)


def _model(tile: Inputs) -> Floats:
    return smooth(tile.grey(tile.view.model()), tile.context.dictionary.length / 60, tile.context.fine_step)


def _of_whitened(
    shared: Floats | None, site_height: float, tile: Inputs, *, site: float = 0.1, between_sites: float = 0.4
) -> Iterator[CueMap]:
    """At scales up to `site` atoms, a lattice's faults lie on its sites, and a second map looks mainly there."""
    whitener, fine = _whitener([tile]) if shared is None else shared, tile.context.fine_step
    weight = tile.weight[::fine, ::fine]
    padded = np.pad(tile.fine_grey, [(side // 2, (side - 1) // 2) for side in whitener.shape])
    # The filter rings where the data ends.
    white = correlate(padded[None], whitener[None, None])[0] * weight * np.maximum(2 * blur(weight, 4) - 1, 0)
    sites = np.clip(between_sites + _model(tile) / np.float32(site_height), 0, 1)
    for found in _bands(tile, white, fine):
        yield found
        if site / 4 < CELLS_PER_SIGMA * found.step / tile.context.dictionary.length <= site:
            thin = found.step // fine
            yield found._replace(values=-found.values, is_signed=False, focus=sites[::thin, ::thin])
