"""What a signal's atoms leave, and how much of that an unsteady pace explains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth, values_at
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.energy import NOISE_SPREAD, shape_maps
from napari_rosecdl.detection.features.feature import FittedCue
from napari_rosecdl.detection.features.inputs import POOL, Inputs
from napari_rosecdl.detection.features.residual import Misfit, brightness_of, faded_residual
from napari_rosecdl.detection.signals.beats import BAND, in_band


def misfit_of(usage: Usage, view: View) -> Misfit:
    # Drift lies below this band, and hiss above.
    residual = in_band(faded_residual(usage, view, 1), max(view.encoder.size), (1 / 80, 1 / 20))
    # Beats of one strength fill their signal, so the error's usual level holds theirs already.
    return Misfit(residual, brightness_of(usage, view) if usage.variety else None)


def fit_shape(sample: Sequence[Inputs]) -> FittedCue:
    width = POOL * sample[0].context.dictionary.length
    return partial(shape_maps, width, max(NOISE_SPREAD, _timing_misfit(sample[0])))


def _timing_misfit(tile: Inputs, *, slip: float = 0.05, stretch: float = 0.025) -> float:
    """What the usual pattern would leave if it lay `slip` samples off, and were longer by the share `stretch`.

    It counts as one deviation, since no pace is steady, and half the pulses of a clean signal are coded exactly.
    """
    context, length = tile.context, tile.context.dictionary.length
    if not context.usage.isolation or not len(centres := tile.centres):
        return 0.0
    slope = context.noise.normalise(in_band(np.gradient(tile.view.model(), axis=2), length, BAND))
    energy = smooth(np.square(slope).mean(axis=0), POOL * length, context.step)
    # A stretch moves the atom's slopes by their distance from its middle.
    weights = np.square(np.gradient(context.dictionary.atoms[0], axis=2)).sum(axis=(0, 1)) + 1e-12
    lever = float(np.cov(np.arange(len(weights)), aweights=weights, bias=True)) ** 0.5
    shift = float(np.hypot(slip, stretch * lever * (0 < context.dictionary.period < 2 * length)))
    return (1 - context.usage.variety) * shift * float(np.median(values_at(energy, context.step, centres))) ** 0.5
