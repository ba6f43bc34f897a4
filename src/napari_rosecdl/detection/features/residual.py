"""What the atoms leave, and the noise that it is measured in."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from napari_rosecdl.detection.arrays.filters import blur, in_band, magnitude, smooth
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.data.noise import NoiseModel, fit_noise, robust_variance, rounding_noise
from napari_rosecdl.detection.dictionary.outlines import OUTLINE
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder, View
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.engine.kernel import Bools, Floats


class Misfit(NamedTuple):
    residual: Floats
    brightness: Floats | None
    """With which the noise may grow, among separate objects."""


def misfit_of(usage: Usage, view: View, *, wings: float = 3.0, spikes: float = 10.0) -> Misfit:
    """A star's light reaches past its atom, so `wings` times the light around a place counts as its brightness too, and
    `spikes` times that of a saturated star."""
    length, is_signal = max(view.encoder.size), len(view.valid) == 1
    model, full = view.model(), view.saturation()
    residual: Floats = view.image - model
    if full is not None:
        residual *= 1 - full
    _fade_borders(residual, view.valid, length * usage.blend(dense=1 / 24, isolated=1 / 9), 1 + usage.isolation)
    if is_signal:
        # Drift lies below this band, and hiss above.
        residual = in_band(residual, length, (1 / 80, 1 / 20))
    # Beats of one strength fill their signal, so the error's usual level holds theirs already.
    if not usage.isolation or (is_signal and not usage.variety):
        return Misfit(residual, None)
    brightness = blur(magnitude(model), max(1, length / 16))
    if usage.variety:
        brightness += usage.variety * wings * blur(magnitude(view.image), max(length / 3, 4))
    if usage.variety and not is_signal:
        # The background cannot follow a galaxy or a nebula, and misses it by up to the step between its blocks.
        steps = magnitude(_local_range(view.levels))
        missed = spread_levels(usage.variety * wings * steps[None], brightness.shape)[0]
        # Carried on beyond the outer blocks, a slope may fall below zero.
        brightness += np.abs(missed, out=missed)
    if full is not None:
        brightness += spikes * blur(magnitude(view.image) * full, 12)
    return Misfit(residual, brightness)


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


def _local_range(levels: Floats) -> Floats:
    """Among each block and its eight neighbours."""
    (_, rows, columns), padded = levels.shape, np.pad(levels, ((0, 0), (1, 1), (1, 1)), "edge")
    around = [padded[:, y : y + rows, x : x + columns] for y in range(3) for x in range(3)]
    return reduce(np.maximum, around) - reduce(np.minimum, around)


def _fade_borders(residual: Floats, valid: Bools, width: float, power: float) -> None:
    """A pattern that is cut is coded less surely, so the residual counts for less just beside the cut.

    The last sliver of an object is not coded at all. A `power` of 2 leaves next to nothing of it.
    """
    if valid.all():
        for lines in (residual.swapaxes(1, 2),) if len(valid) == 1 else (residual, residual.swapaxes(1, 2)):
            depth = min(int(2 * width) + 1, lines.shape[1] // 2)
            ramp = (2 * ndtr((np.arange(depth, dtype=np.float32) + 0.5) / width) - 1)[:, None] ** power
            lines[:, :depth] *= ramp
            lines[:, -depth:] *= ramp[::-1]
    else:
        residual *= np.maximum(2 * blur(valid.astype(np.float32), width) - 1, 0) ** power * valid
