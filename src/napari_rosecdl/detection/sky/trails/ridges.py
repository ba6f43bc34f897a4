"""The image in which trails are sought: one in which the blank sky between the stars counts, and the stars do not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Box, Size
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
HALO = 40


class Ridges(NamedTuple):
    light: Floats
    """For each pixel, over the background, in standard deviations. NaN where it is missing."""
    evidence: Floats
    """For each cell. Along any line of n cells, its sum is 0 give or take √n."""
    corner: Size
    """In the plane."""

    @classmethod
    def of(cls, grey: Floats, valid: Bools, corner: Size, light_block: int = 128, evidence_block: int = 24) -> Ridges:
        """The blocks are those of the background. The larger one keeps a star's halo in the light."""
        noise, image = local_noise(grey, valid), grey[None]
        np.maximum(noise, noise.mean() / 4 + 1e-3, out=noise)
        level_columns(image, valid, noise)
        blocks = light_block, evidence_block
        light, flat = (without_background(image, valid, block_levels(image, valid, (n, n)))[0] for n in blocks)
        light /= noise
        flat /= noise
        light[~valid] = np.nan
        return cls(light, _evidence(flat, valid), corner)


def _evidence(
    light: Floats, valid: Bools, thin: float = 1.0, wide: float = 4.0, blob: float = 1.3, surround: float = 12.0
) -> Floats:
    """The light between the blurs `thin` and `wide`, weighted down where it curves both ways at the scale `blob`, as
    a star does. `surround` is the scale of the local statistics. All are in pixels."""
    cover = smooth(valid.astype(np.float32), thin, CELL)

    def averager(sigma: float, weight: Floats) -> Callable[[Floats], Floats]:
        total = blur(weight, sigma / CELL) + 1e-12
        return lambda values: blur(values * weight, sigma / CELL) / total

    around = averager(surround, cover)
    # Beyond 8 standard deviations, light counts by its logarithm.
    fine = smooth(np.arcsinh(light / 8), thin, CELL) * 8 / (cover + 1e-6)
    down, across = np.gradient(fine)
    yy, yx, xx = map(averager(blob, cover), (down * down, down * across, across * across))
    # The structure tensor's weaker direction: a star has it, and a trail has not, however bright.
    blobness = np.maximum((yy + xx) / 2 - np.sqrt(np.square(yy - xx) / 4 + np.square(yx)), 0)
    floor = 1 / (around(1 / (blobness + 0.01)) + 1e-6)
    weight = cover * floor / (blobness + floor)
    detail = fine - averager(wide, np.square(weight))(fine)
    # Bounded, so that a few bright places make no line.
    bounded = detail / np.sqrt(np.square(detail) + 3**2 * (blobness + floor))
    evidence = (bounded - averager(surround, weight)(bounded)) * weight**0.7
    evidence /= np.sqrt(around(np.square(evidence)) + 1e-4)
    run = 8  # cells: noise is correlated over shorter stretches, so its spread is measured on sums
    sums, is_whole = (ndimage.uniform_filter1d(x[::4], run)[:, ::3] for x in (evidence, cover))
    usual = np.quantile(np.abs(sums[is_whole > 0.9]), 0.68) if (is_whole > 0.9).any() else 1
    return evidence / np.float32(max(usual * run**0.5, 1))


@dataclass(frozen=True, eq=False)
class RidgeMap:
    """The ridges of one plane, made block by block where they are asked for. Places are in its binned pixels."""

    planes: Planes
    plane: int
    units: Units
    binning: int
    side: int = 256
    """Of a block, in pixels."""
    _blocks: dict[tuple[int, int], Ridges] = field(default_factory=dict)

    @property
    def shape(self) -> Points:
        return np.array(self.planes.shape, float) // self.binning

    def block(self, row: int, column: int) -> Ridges:
        if (row, column) not in self._blocks:
            n, side = self.binning, self.side
            box = Box(self.plane, row * side, (row + 1) * side, column * side, (column + 1) * side).grown(HALO, HALO)
            box = box.clipped(Box(self.plane, 0, int(self.shape[0]), 0, int(self.shape[1])))
            values, valid = self.planes.read(Box(self.plane, *(n * edge for edge in box[1:])))
            grey = grey_of(self.units.apply(values, valid))
            if n > 1:
                grey, share = (smooth(x, n / 2, n) for x in (grey, valid.astype(np.float32)))
                grey, valid = grey / np.maximum(share, 0.25), share > 0.25
            self._blocks[row, column] = Ridges.of(grey, valid, (box.top, box.left))
        return self._blocks[row, column]

    def light(self, places: Points) -> Floats:
        return self._at(places, "light", 1, np.nan)

    def evidence(self, places: Points) -> Floats:
        return self._at(places, "evidence", CELL, 0.0)

    def _at(self, places: Points, name: str, step: int, outside: float) -> Floats:
        found, (y, x) = np.full(places.shape[:-1], outside, np.float32), np.moveaxis(places, -1, 0)
        inside = (y >= -0.5) & (y <= self.shape[0] - 0.5) & (x >= -0.5) & (x <= self.shape[1] - 0.5)
        y, x, columns = y[inside], x[inside], int(self.shape[1]) // self.side + 1
        blocks, values = (y / self.side).astype(int) * columns + (x / self.side).astype(int), np.empty(len(y), "f")
        for block in np.flatnonzero(np.bincount(blocks)).tolist():
            ridges, own = self.block(*divmod(block, columns)), blocks == block
            cells = (y[own] - ridges.corner[0]) / step, (x[own] - ridges.corner[1]) / step
            values[own] = ndimage.map_coordinates(getattr(ridges, name), cells, order=1, mode="nearest")
        found[inside] = values
        return found
