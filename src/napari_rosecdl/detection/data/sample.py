"""A few crops that stand for all the data, so that learning takes the same time at any size."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, Size, cuts
from napari_rosecdl.detection.arrays.filters import magnitude, smooth
from napari_rosecdl.detection.arrays.scatter import pooled, scatter, spread_order
from napari_rosecdl.detection.data.background import block_levels, without_background
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.tuning import CROP, Tuning
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.threads import thread_map
from napari_rosecdl.errors import RoseCDLError

MAX_CROPS = 256
QUICK_PIXELS = 250_000
"""Enough for a quantile or a spectrum."""


@dataclass(frozen=True, eq=False)
class Units:
    """Brings each channel to a level near 0 and a spread near 1, so that gain, offset and type play no part."""

    offset: NDArray[np.float64]
    scale: NDArray[np.float64]

    @property
    def balanced_scale(self) -> NDArray[np.float64]:
        """Between each channel's own and the largest: a faint stain must count, but mere noise must count less."""
        return np.asarray(np.sqrt(self.scale) * np.sqrt(self.scale.max()), float)

    def apply(self, values: NDArray[Any], valid: Bools, clip: float = 1e6) -> Floats:
        """Clipped, so that squares and their sums stay finite in float32."""
        # Wide types may hold an offset or a range that float32 would lose.
        precision = np.float32 if values.dtype.itemsize <= 2 or values.dtype == np.float32 else np.float64
        with np.errstate(all="ignore"):
            image = np.subtract(values, self.offset.astype(precision)[:, None, None], dtype=precision, order="C")
            image /= self.scale.astype(precision)[:, None, None]
        if not valid.all():
            image[:, ~valid] = 0
        return np.clip(image, -clip, clip, out=image).astype(np.float32, copy=False)

    def undo(self, image: Floats) -> NDArray[np.float64]:
        return image * self.scale[:, None, None] + self.offset[:, None, None]


@dataclass(frozen=True, eq=False)
class Sample:
    images: list[Floats]
    valid: list[Bools]
    units: Units
    tuning: Tuning

    @property
    def least_shape(self) -> Size:
        rows, columns = np.min([mask.shape for mask in self.valid], axis=0)
        return int(rows), int(columns)

    def first(self, pixels: float) -> Sample:
        """The leading crops that hold this many pixels."""
        count = int(np.searchsorted(np.cumsum([mask.size for mask in self.valid]), pixels)) + 1
        return replace(self, images=self.images[:count], valid=self.valid[:count])

    def flattened(self, block: Size, ground: Callable[[Floats, Bools], Bools] = lambda image, valid: valid) -> Sample:
        """`ground` tells on which of a crop's pixels the background is measured."""

        def flat(n: int) -> Floats:
            image, valid = self.images[n], self.valid[n]
            return without_background(image, valid, block_levels(image, ground(image, valid), block))

        return replace(self, images=list(thread_map(flat, range(len(self.images)))))

    def values(self, most: int = 30_000) -> Floats:
        """`(C, n)`: valid pixels from all over the sample."""
        return pooled(self.images, self.valid, most)

    def magnitudes(self, sigma: float) -> Floats:
        """Over the channels, of some pixels of each crop after a blur."""
        return magnitude(pooled([smooth(x, sigma) for x in self.images], self.valid, 8000 * len(self.images)))

    def rescaled(self, factors: NDArray[np.float64]) -> Sample:
        divisors = factors.astype(np.float32)[:, None, None]
        units = Units(self.units.offset, self.units.scale * factors)
        return replace(self, images=[x / divisors for x in self.images], units=units)


def spread_boxes(planes: Planes, crop: Size) -> Iterator[Box]:
    rows, columns = cuts(planes.shape[0], crop[0]), cuts(planes.shape[1], crop[1])
    grid = (len(planes), len(rows) - 1, len(columns) - 1)
    for index in spread_order(math.prod(grid)):
        plane, i, j = map(int, np.unravel_index(index, grid))
        yield Box(plane, rows[i], rows[i + 1], columns[j], columns[j + 1])


def draw_sample(sources: Sequence[Planes], crop: Size, crops: int = 8) -> Sample:
    """Crops from all over the sources, until they hold enough valid pixels or the data runs out."""
    drawn: list[tuple[NDArray[Any], Bools]] = []
    wanted = crops * crop[0] * crop[1]
    queues = [(sources[i], spread_boxes(sources[i], crop)) for i in spread_order(len(sources))]
    while queues and wanted > 0 and len(drawn) < MAX_CROPS:
        planes, boxes = queues.pop(0)
        if (box := next(boxes, None)) is not None:
            queues.append((planes, boxes))
            if planes.region_holds_any(box) and (found := planes.read(box))[1].any():
                drawn.append(found)
                # Blank crops teach nothing, so the search goes on past them.
                wanted -= int(np.count_nonzero(found[1])) * _varies(scatter(*found, 4096))
    if not drawn:
        raise RoseCDLError(
            "The data has no usable pixels: all are NaN, infinite, masked, transparent or outside the region. "
            "Choose other data or a larger region."
        )
    drawn = [(values, valid) for values, valid in drawn if _varies(values if valid.all() else values[:, valid])]
    if not drawn:
        raise RoseCDLError("The data is constant, so it has no pattern to learn. Choose other data.")
    images, valid = map(list, zip(*drawn, strict=True))
    some = pooled(images, valid)
    some = (some if _varies(some) else images[0][:, valid[0]]).astype(float)
    offset = np.median(some, axis=1)
    units = Units(offset, spreads(some - offset[:, None]))
    return Sample([*thread_map(lambda crop: units.apply(*crop), drawn)], valid, units, sources[0].tuning)


class Sampler:
    """Keeps its last sample, since the optics and the first look at the patterns want the same."""

    def __init__(self, sources: Sequence[Planes]) -> None:
        self.sources, self.tuning = sources, sources[0].tuning
        self.draw = lru_cache(maxsize=1)(partial(draw_sample, sources))


def checksum(planes: Planes) -> int:
    """Of the axes, the shape and the middle of the data: enough to know it again."""
    values = np.ascontiguousarray(replace(planes, region=None).stored(planes.middle(len(planes) // 2, 256)).values)
    return zlib.crc32(values.tobytes(), zlib.crc32(f"{planes.axes} {list(map(int, planes.data.shape))}".encode()))


def _varies(values: NDArray[Any]) -> bool:
    return any(channel.min() != channel.max() for channel in values)


def spreads(deviations: NDArray[Any]) -> NDArray[np.float64]:
    """Each channel's mean distance from zero, leaving out the wildest values. A flat channel gets the others'."""
    distances = np.abs(deviations).astype(float)
    ceilings = np.quantile(distances, 0.99, axis=1, keepdims=True)
    spread = np.minimum(distances, np.where(ceilings > 0, ceilings, np.inf)).mean(axis=1)
    return np.where(spread > 0, spread, spread.max() or 1.0)


def varies(planes: Planes) -> bool:
    """Whether it has anything to learn from."""
    reads = (planes.read(box) for box in islice(spread_boxes(planes, (CROP, CROP)), MAX_CROPS))
    return any(valid.any() and _varies(values[:, valid]) for values, valid in reads)
