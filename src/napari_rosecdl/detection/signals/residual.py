"""What a signal's atoms leave: how much of it an unsteady pace explains, and which channel raised an event."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth, values_at
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features.energy import NOISE_SPREAD, shape_maps
from napari_rosecdl.detection.features.feature import FittedCue
from napari_rosecdl.detection.features.inputs import POOL, Context, Inputs, with_background
from napari_rosecdl.detection.features.residual import Misfit, brightness_of, faded_residual
from napari_rosecdl.detection.signals.beats import BAND, in_band, unit_of
from napari_rosecdl.engine.kernel import Ints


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


def raising_channels(
    context: Context, view: View, peaks: Ints, *, places: int = 200, points: int = 64, least_spread: float = 0.1
) -> Ints:
    """For each of `(n, 2)` peaks, by the energy of the residual and of the slope around it, and by its level.

    Parameters
    ----------
    places
        So many places say what each channel is like.
    points
        The samples that are taken of the cycle around each.
    least_spread
        Of a logarithm of energy, and of a level in units of the data's spread.
    """
    at, live, length = peaks[:, 1], np.flatnonzero(context.live), view.valid.shape[1]
    if len(live) < 2 or not len(at):
        return np.full(len(at), context.live.argmax())
    offsets = np.unique(np.linspace(-unit_of(context) / 2, unit_of(context) / 2, points).astype(int))
    around = np.clip(np.r_[at, scatter(np.arange(length)[None], view.valid, places)][:, None] + offsets, 1, length - 1)
    residual = view.image - view.model() * view.valid
    signal, residual = with_background(view)[live, 0], residual[live, 0]
    energies = np.square([residual[:, around], signal[:, around] - signal[:, around - 1]]).mean(axis=3)
    floor = 0.01 * energies[..., len(at) :].mean(axis=2, keepdims=True) + 1e-12
    measures = np.concatenate([np.log(energies + floor), signal[:, around].mean(axis=2)[None]])
    low, median, high = np.quantile(measures[..., len(at) :], [0.16, 0.5, 0.84], axis=2, keepdims=True)
    deviations = np.abs(measures[..., : len(at)] - median) / np.maximum((high - low) / 2, least_spread)
    return np.asarray(live[np.square(deviations).sum(axis=0).argmax(axis=0)])
