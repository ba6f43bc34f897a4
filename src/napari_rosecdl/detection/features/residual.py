"""What the atoms leave, and the noise that it is measured in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from napari_rosecdl.detection.arrays.filters import blur, magnitude, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.data.noise import NoiseModel, fit_noise, robust_variance, rounding_noise
from napari_rosecdl.detection.dictionary.cut_outs import OUTLINE
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder, View
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.engine.kernel import Floats

WINGS = 3.0
"""A star's light reaches past its atom, so this many times the light around a place counts as its brightness too."""


class Misfit(NamedTuple):
    residual: Floats
    brightness: Floats | None
    """With which the noise may grow, among separate objects."""


def misfit_of(usage: Usage, view: View, *, spikes: float = 10.0) -> Misfit:
    """Of an image. `spikes` times the light of a saturated star counts as the brightness of the places around it."""
    residual, saturated = faded_residual(usage, view, 2), view.blemishes.saturated
    residual[:, *saturated.T] = 0
    if not usage.isolation:
        return Misfit(residual, None)
    brightness = brightness_of(usage, view)
    if usage.variety:
        # The background cannot follow a galaxy or a nebula, and misses it by up to the step between its blocks.
        steps = magnitude(ndimage.morphological_gradient(view.levels, (1, 3, 3)))
        missed = spread_levels(usage.variety * WINGS * steps[None], brightness.shape)[0]
        # Carried on beyond the outer blocks, a slope may fall below zero.
        brightness += np.abs(missed, out=missed)
    if len(saturated):
        light = np.zeros(view.valid.shape, np.float32)
        light[*saturated.T] = magnitude(view.image[:, *saturated.T])
        brightness += spikes * blur(light, 12)
    return Misfit(residual, brightness)


def faded_residual(usage: Usage, view: View, ndim: int) -> Floats:
    """A pattern that is cut is coded less surely, so the residual counts for less just beside the cut.

    The last sliver of an object is not coded at all. The fade's square leaves next to nothing of it.
    """
    residual: Floats = view.image - view.model()
    width, power = max(view.encoder.size) * usage.blend(dense=1 / 24, isolated=1 / 9), 1 + usage.isolation
    if not view.valid.all():
        residual *= np.maximum(2 * blur(view.weight(), width) - 1, 0) ** power * view.valid
        return residual
    for lines in (residual, residual.swapaxes(1, 2))[-ndim:]:
        depth = min(int(2 * width) + 1, lines.shape[1] // 2)
        ramp = (2 * ndtr((np.arange(depth, dtype=np.float32) + 0.5) / width) - 1)[:, None] ** power
        lines[:, :depth] *= ramp
        lines[:, -depth:] *= ramp[::-1]
    return residual


def brightness_of(usage: Usage, view: View) -> Floats:
    length = max(view.encoder.size)
    brightness = blur(magnitude(view.model()), max(1, length / 16))
    if usage.variety:
        brightness += usage.variety * WINGS * blur(magnitude(view.image), max(length / 3, 4))
    return brightness


def noise_of(
    views: Sequence[View],
    misfits: Sequence[Misfit],
    usage: Usage,
    coder: TileCoder,
    levels: Floats,
    *,
    faintest: float = 0.06,
    star_misfit: float = 0.04,
    off_grid: float = 0.7,
    n_values: int = 120_000,
) -> NoiseModel:
    """Fitted to `n_values` values, as its brightest bins are rare. `levels` are values of the data itself.

    It is at least `faintest` times the peak of an atom at strength λ, which is about 2 % of a pattern's peak. Stars
    differ with their place on the pixel grid by the share `star_misfit` of their brightness, and narrow ones by
    `off_grid` over their squared width.
    """
    valid, residuals = [view.valid for view in views], [misfit.residual for misfit in misfits]
    brightness = [misfit.brightness for misfit in misfits if misfit.brightness is not None]
    noise = fit_noise(
        pooled(residuals, valid, n_values),
        pooled(brightness, valid, n_values) if brightness else None,
        faintest * coder.encoder.lam * float(np.abs(coder.dictionary.atoms).max()),
        rounding_noise(levels),
    ).allowing(usage.variety**0.5 * star_misfit)
    if coder.optics is None:
        return noise
    noise = noise.allowing(off_grid / (coder.optics.width**2 + 1))
    # So much is let pass that the usual residual may lie far under the noise, and a blank edge would stand out.
    normalised = noise.normalise(pooled(residuals, valid)[:, None], pooled(brightness, valid))[:, 0]
    return noise._replace(usual_energy=float(robust_variance(normalised).mean()))


def unexplained_share(view: View) -> float:
    """The residual on the patterns that noise does not account for, over their height."""
    if not view.valid[::2, ::2].any():
        return 0.0
    model = view.model()
    image, residual = (
        magnitude(smooth(x, 1.0, 2)).compress(view.valid[::2, ::2].ravel()) for x in (view.image, view.image - model)
    )
    strong = np.quantile(image, 0.99)
    on_patterns, between = image >= OUTLINE * strong, image < OUTLINE / 3 * strong
    on, off = (np.quantile(residual.compress(where), 0.84) if where.any() else 0 for where in (on_patterns, between))
    return float(np.sqrt(max(on**2 - off**2, 0)) / max(np.median(image[on_patterns]), 1e-6))
