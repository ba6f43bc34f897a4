"""What a lesson reads in a signal. Saved lessons hold weights for these maps in this order."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.features.looks import TENTH, Maps, looks, slope
from napari_rosecdl.detection.signals.beats import beats_of, local_intervals
from napari_rosecdl.engine.kernel import Floats


def _shapes(values: Floats, band: Floats) -> tuple[list[Floats], list[Floats]]:
    rise = slope(values, 1)
    return [rise, slope(rise, 1), np.abs(band)], [rise**2, band**2]


def signal_looks(tile: Inputs) -> Maps:
    """Their scales go with the atoms."""
    return looks(tile, tile.context.step, _shapes, lambda *energies: energies)


def beat_maps(tile: Inputs, step: int) -> Floats:
    """Of the nearest beat: how early it is, and the next. Each with its size."""
    at, places = beats_of(tile), np.arange(0, tile.weight.shape[1], step)
    measures = np.zeros((5, len(at)))
    if not len(at):
        return np.zeros((2 * len(measures), 1, len(places)), np.float32)
    intervals = np.log(np.diff(at) + 1.0)
    slip = np.pad(intervals - np.log(local_intervals(at)), 1)
    earlier, before, after = (np.pad(intervals, (2, 1), "edge")[shift : shift + len(at)] for shift in range(3))
    measures[:] = slip[:-1], slip[1:], after - before, before - earlier, before - np.median(before)
    nearest = measures[:, None, np.searchsorted((at[1:] + at[:-1]) / 2, places)] / TENTH
    return np.concatenate([nearest, np.abs(nearest)], dtype=np.float32)
