"""Which of a signal's channels raised an event: the one that is least like itself there."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.inputs import Context, with_background
from napari_rosecdl.detection.signals.maps import unit_of
from napari_rosecdl.engine.kernel import Ints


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
