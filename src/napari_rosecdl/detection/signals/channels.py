"""Which of a signal's channels raised an event: the one that is least like itself there."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.inputs import Context, with_background
from napari_rosecdl.engine.kernel import Ints

PLACES = 200
"""So many say what each channel is like."""
POINTS = 64
"""Of the cycle around each."""
LEAST_SPREAD = 0.1
"""Of a logarithm of energy, and of a level in units of the data's spread."""


def raising_channels(context: Context, view: View, at: Ints) -> Ints:
    """For each of these samples, by the energy of the residual and of the slope around it, and by its level."""
    live, length = np.flatnonzero(context.live), view.valid.shape[1]
    if not context.dictionary.is_signal or len(live) < 2 or not len(at):
        return np.full(len(at), context.live.argmax())
    offsets = np.unique(np.linspace(-context.unit / 2, context.unit / 2, POINTS).astype(int))
    around = np.clip(np.r_[at, scatter(np.arange(length)[None], view.valid, PLACES)][:, None] + offsets, 1, length - 1)
    residual = view.image - view.model() * view.valid
    signal, residual = with_background(view)[live, 0], residual[live, 0]
    energies = np.square([residual[:, around], signal[:, around] - signal[:, around - 1]]).mean(axis=3)
    floor = 0.01 * energies[..., len(at) :].mean(axis=2, keepdims=True) + 1e-12
    measures = np.concatenate([np.log(energies + floor), signal[:, around].mean(axis=2)[None]])
    low, median, high = np.quantile(measures[..., len(at) :], [0.16, 0.5, 0.84], axis=2, keepdims=True)
    deviations = np.abs(measures[..., : len(at)] - median) / np.maximum((high - low) / 2, LEAST_SPREAD)
    return np.asarray(live[np.square(deviations).sum(axis=0).argmax(axis=0)])
