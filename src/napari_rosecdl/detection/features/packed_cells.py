"""The outlines of cells that touch, each compared with the others once they are cut apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.dictionary.cells import halved_images
from napari_rosecdl.detection.features.feature import UNUSUAL, CueMap, FittedCue
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.detection.outlines.outlining import Outliner, cut_labels, outliner_along
from napari_rosecdl.detection.outlines.shapes import BENDS, RIPPLES, Shapes, shapes_of
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_SPREADS = (0.004, 0.002, 0.1, 0.2)
"""Of the four traits. Cells that vary less are held to no finer a test."""


class _Cells(NamedTuple):
    shapes: Shapes
    traits: Floats
    """For each label: how bent, how rough, how long and how small it is."""
    trust: Floats
    """From 0 to 1: how far the outline is the cell's own."""


def _cells(outliner: Outliner, tile: Inputs, *, sizes: tuple[float, float] = (0.3, 1.3)) -> _Cells:
    """Beyond these `sizes`, in usual areas, an object is a speck or two cells that overlap, and is not judged."""
    if "cells" not in tile.cache:
        shapes = shapes_of(labels := outliner(tile.view.image, tile.view.valid))
        size = np.maximum(shapes.moments.area, 1) / outliner.area
        trust = ((size > sizes[0]) & (size < sizes[1])) * shapes.trust
        trust[cut_labels(labels, tile.view.valid)] = 0
        waves = shapes.waviness(BENDS), shapes.waviness(RIPPLES)
        tile.cache["cells"] = _Cells(shapes, np.c_[*waves, np.log(shapes.moments.elongation), -np.log(size)], trust)
    cells: _Cells = tile.cache["cells"]
    return cells


def fit_outline(sample: Sequence[Inputs], *, least: int = 20) -> FittedCue | None:
    """What is usual is measured on `least` cells or more."""
    mix, views = sample[0].context.dictionary.cell_mix, [tile.view for tile in sample]
    assert mix is not None
    if (outliner := outliner_along(*halved_images([x.image for x in views], [x.valid for x in views]), mix)) is None:
        return None
    outliner = outliner._replace(radius=2 * outliner.radius, area=4 * outliner.area)
    traits = np.concatenate([cells.traits[cells.trust > 0] for cells in map(partial(_cells, outliner), sample)])
    if len(traits) < least:
        return None
    centre = np.median(traits, axis=0)
    spread = np.maximum(np.median(np.abs(traits - centre), axis=0) / NORMAL_MAD, LEAST_SPREADS)
    return partial(_outlines, outliner, centre, spread)


def _outlines(
    outliner: Outliner, centre: Floats, spread: Floats, tile: Inputs, *, ordinary: float = 2.2, gain: float = 6
) -> Iterator[CueMap]:
    """Each odd cell is filled with its score, which falls a little towards its rim, so that it has one peak.

    Most cells lie within `ordinary` spreads. The `gain` makes up for what the score loses where it counts by its
    logarithm, as it does among cells.
    """
    shapes, traits, trust = _cells(outliner, tile)
    scores = gain * (trust * np.linalg.norm(np.maximum(traits - centre, 0) / spread, axis=1) - ordinary)
    values, step = np.zeros(tile.weight.shape, np.float32), tile.context.step
    values[*shapes.pixels.T] = (scores * (scores > UNUSUAL))[shapes.owner] * np.exp(-(np.abs(shapes.place) ** 2) / 8)
    yield CueMap(smooth(values, step, step), step, None)
