"""The image in which trails are sought: one in which the blank sky between the stars counts, and the stars do not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.arrays.filters import blur, grey_of, smooth
from napari_rosecdl.detection.data.background import block_levels, without_background
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Units
from napari_rosecdl.detection.sky.columns import level_columns
from napari_rosecdl.detection.sky.sharpness import local_noise
from napari_rosecdl.engine.kernel import Bools, Floats

Points = NDArray[np.float64]
"""`(..., 2)`: y and x."""
CELL = 2
"""In pixels: the grid of the evidence."""
THIN, WIDE = 1.0, 4.0
"""In pixels, as blurs: a trail is light between these scales."""
BLOB, SURROUND = 1.3, 12.0
"""In pixels, as blurs: over which light that curves both ways is a star, and the area that says what is calm."""
SKY = (128, 24)
"""In pixels: the background's blocks for the light, which keeps a star's halo, and for the evidence."""
STAR = 8.0
"""In standard deviations: brighter light counts by its logarithm."""
SQUASH = 3.0
"""In units of the unrest: no place counts for more, so that a few bright ones make no line."""
RUN = 8
"""In cells: noise is alike over shorter stretches, so its spread is measured on sums of this many."""
HALO = 40
BLOCK = 256
"""In pixels: what is read at a time while a trail is followed."""


class Ridges(NamedTuple):
    light: Floats
    """For each pixel, over the background, in standard deviations. NaN where it is missing."""
    evidence: Floats
    """For each cell. Along any line of n cells, its sum is 0 give or take √n."""

    @classmethod
    def of(cls, grey: Floats, valid: Bools) -> Ridges:
        noise, image = local_noise(grey, valid), grey[None]
        np.maximum(noise, noise.mean() / 4 + 1e-3, out=noise)
        level_columns(image, valid, noise)
        light, flat = (without_background(image, valid, block_levels(image, valid, (n, n)))[0] for n in SKY)
        light /= noise
        flat /= noise
        light[~valid] = np.nan
        return cls(light, _evidence(flat, smooth(valid.astype(np.float32), THIN, CELL)))


def _evidence(light: Floats, cover: Floats) -> Floats:
    def averager(sigma: float, weight: Floats) -> Callable[[Floats], Floats]:
        total = blur(weight, sigma / CELL) + 1e-12
        return lambda values: blur(values * weight, sigma / CELL) / total

    around = averager(SURROUND, cover)
    fine = smooth(np.arcsinh(light / STAR), THIN, CELL) * STAR / (cover + 1e-6)
    down, across = np.gradient(fine)
    yy, yx, xx = map(averager(BLOB, cover), (down * down, down * across, across * across))
    # The structure tensor's weaker direction: a star has it, and a trail has not, however bright.
    unrest = np.maximum((yy + xx) / 2 - np.sqrt(np.square(yy - xx) / 4 + np.square(yx)), 0)
    calm = 1 / (around(1 / (unrest + 0.01)) + 1e-6)
    trust = cover * calm / (unrest + calm)
    detail = fine - averager(WIDE, np.square(trust))(fine)
    squashed = detail / np.sqrt(np.square(detail) + SQUASH**2 * (unrest + calm))
    evidence = (squashed - averager(SURROUND, trust)(squashed)) * trust**0.7
    evidence /= np.sqrt(around(np.square(evidence)) + 1e-4)
    sums, is_whole = (ndimage.uniform_filter1d(x[::4], RUN)[:, ::3] for x in (evidence, cover))
    usual = np.quantile(np.abs(sums[is_whole > 0.9]), 0.68) if (is_whole > 0.9).any() else 1
    return evidence / np.float32(max(usual * RUN**0.5, 1))


@dataclass(frozen=True, eq=False)
class RidgeMap:
    """The ridges of one plane, made block by block where they are asked for. Places are in its binned pixels."""

    planes: Planes
    plane: int
    units: Units
    binning: int
    side: int = BLOCK
    _blocks: dict[tuple[int, int], tuple[Points, Ridges]] = field(default_factory=dict)

    @property
    def shape(self) -> Points:
        return np.array(self.planes.shape, float) // self.binning

    def block(self, row: int, column: int) -> tuple[Points, Ridges]:
        """Its corner, and its ridges."""
        if (row, column) not in self._blocks:
            n, side = self.binning, self.side
            box = Box(self.plane, row * side, (row + 1) * side, column * side, (column + 1) * side).grown(HALO, HALO)
            box = box.clipped(Box(self.plane, 0, int(self.shape[0]), 0, int(self.shape[1])))
            values, valid = self.planes.read(Box(self.plane, *(n * edge for edge in box[1:])))
            grey = grey_of(self.units.apply(values, valid))
            if n > 1:
                grey, share = (smooth(x, n / 2, n) for x in (grey, valid.astype(np.float32)))
                grey, valid = grey / np.maximum(share, 0.25), share > 0.25
            self._blocks[row, column] = np.array([box.top, box.left], float), Ridges.of(grey, valid)
        return self._blocks[row, column]

    def light(self, places: Points) -> Floats:
        return self._at(places, 0, 1, np.nan)

    def evidence(self, places: Points) -> Floats:
        return self._at(places, 1, CELL, 0.0)

    def _at(self, places: Points, which: int, step: int, outside: float) -> Floats:
        found, (y, x) = np.full(places.shape[:-1], outside, np.float32), np.moveaxis(places, -1, 0)
        inside = (y >= -0.5) & (y <= self.shape[0] - 0.5) & (x >= -0.5) & (x <= self.shape[1] - 0.5)
        y, x, columns = y[inside], x[inside], int(self.shape[1]) // self.side + 1
        blocks, values = (y / self.side).astype(int) * columns + (x / self.side).astype(int), np.empty(len(y), "f")
        for block in np.flatnonzero(np.bincount(blocks)).tolist():
            (corner, ridges), own = self.block(*divmod(block, columns)), blocks == block
            cells = (y[own] - corner[0]) / step, (x[own] - corner[1]) / step
            values[own] = ndimage.map_coordinates(ridges[which], cells, order=1, mode="nearest")
        found[inside] = values
        return found
