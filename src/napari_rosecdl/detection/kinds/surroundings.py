"""Reading the data and its model around single places, without touching the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import Box, Size, as_size, centred
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Bools, Floats

Place = tuple[int, int, int]
"""Plane, row and column."""


class Surroundings(NamedTuple):
    """`(C, *size)` in evened-out units. The image is flattened, and zero where it is not valid."""

    image: Floats
    valid: Bools
    model: Floats
    background: Floats

    @property
    def residual(self) -> Floats:
        return (self.image - self.model) * self.valid


def tiles_over(search: Search, box: Box) -> Iterator[tuple[int, Box]]:
    """Each tile whose core meets the box, and the part that they share."""
    per_plane = len(search.tiles) // len(search.planes)
    for i in range(box.plane * per_plane, (box.plane + 1) * per_plane):
        core = search.tiles[i].core
        if core.top < box.bottom and box.top < core.bottom and core.left < box.right and box.left < core.right:
            yield i, box.clipped(core)


def tile_at(search: Search, place: Place) -> int:
    return next(tiles_over(search, centred(*place, (1, 1))))[0]


def surroundings(search: Search, place: Place, size: Sequence[int]) -> Surroundings:
    coder, box = search.coder, centred(*place, (size[0], size[1]))
    image, model, background = np.zeros((3, search.planes.channels, *size), np.float32)
    valid = np.zeros(box.shape, bool)
    for i, part in tiles_over(search, box):
        coded, home, where = search.coded[i], search.tiles[i].box, part.within(box)
        corner = part.top - home.top, part.left - home.left
        level = spread_levels(coded.levels, part.shape, None, corner, home.shape)
        values, valid[where] = search.planes.read(part)
        image[:, *where] = (coder.units.apply(values, valid[where]) - level) * valid[where]
        model[:, *where] = coder.encoder_at(box.plane).reconstruct(
            coded.codes.moved(-corner[0], -corner[1]), part.shape
        )
        background[:, *where] = level
    return Surroundings(image, valid, model, background)


def in_atoms(dictionary: Dictionary, factor: float) -> Size:
    return as_size([round(factor * side) for side in dictionary.sides])
