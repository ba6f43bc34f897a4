"""A few tiles that stand for an image: coded, and scored for what is striking."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.dictionary.tile_coder import Opened, TileCoder, View, lay_tiles
from napari_rosecdl.detection.features.descriptors import GRID, detail_energy
from napari_rosecdl.detection.features.inputs import Context, study_sample
from napari_rosecdl.detection.normal.confidence import Traits
from napari_rosecdl.detection.normal.scoring import Scorer, Scores, calibrate
from napari_rosecdl.detection.normal.structure import Structure
from napari_rosecdl.detection.search.scene import Scene, recognise
from napari_rosecdl.engine.threads import thread_map

CALIBRATION_PIXELS = 1 << 20
CALIBRATION_TILES = 4
"""At least this many tiles, where there are so many, say what is usual."""
WELL_EXPLAINED = 0.1
"""Of the patterns' height: the most residual on a page."""
SOME_ORDER, EVEN = 0.45, 2.0
"""An image with less than full order is still a lattice if it has this much, and is no more uneven than this."""


@dataclass(frozen=True, eq=False)
class Survey:
    planes: Planes
    coder: TileCoder
    tiles: list[Tile]
    """All of the image's."""
    opened: dict[int, Opened]
    """Those of the sample, by number."""
    scorer: Scorer
    scores: list[Scores]
    """Of the sample, with no regard to look-alikes."""
    traits: Traits
    scene: Scene

    @property
    def context(self) -> Context:
        return self.scorer.context

    @cached_property
    def views(self) -> list[View]:
        return [view.cleaned() for view, _ in self.opened.values()]

    @property
    def checksum(self) -> int:
        """Of the sample's values, and of which of them count."""
        return zlib.crc32(np.array([coded.checksum for _, coded in self.opened.values()], "<u4").tobytes())

    @property
    def is_explained(self) -> bool:
        """Whether look-alikes would add nothing to the residual. A network is blind to a lattice's faults."""
        context, order = self.context, self.context.dictionary.order
        if context.dictionary.has_objects:
            return context.usage.isolation == 1 and context.unexplained < WELL_EXPLAINED
        return order > FULL_ORDER or (order > SOME_ORDER and self.structure.unevenness < EVEN)

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.context, self.views)


def structure_of(context: Context, views: list[View]) -> Structure:
    judged = []
    for view in views:
        in_core = np.zeros_like(view.valid)
        in_core[view.tile.core.within(view.tile.box)] = True
        judged.append((view.valid & in_core)[::GRID, ::GRID])
    return Structure.of(list(thread_map(lambda view: detail_energy(context, view), views)), judged)


def each_tile(
    work: Callable[[Planes, Tile], Any], planes: Planes, tiles: list[Tile], chosen: list[int], idle: Callable[[], Any]
) -> Iterator[tuple[int, Any]]:
    jobs = ((planes.cut(tiles[i].box), tiles[i]) for i in chosen)
    return zip(chosen, map_tiles(work, jobs, idle), strict=True)


def _coded_sample(
    planes: Planes, coder: TileCoder, tiles: list[Tile], most: int, report: Callable[[float], Any]
) -> dict[int, Opened]:
    """Tiles that are not blank, from all over the data."""
    waiting = [i for i in spread_order(len(tiles)) if planes.region_holds_any(tiles[i].core)]
    count = min(len(waiting), max(most, CALIBRATION_PIXELS // math.prod(tiles[0].box.shape)))
    sample: dict[int, Opened] = {}
    while waiting and 2 * len(sample) < count:
        tried, waiting = waiting[:count], waiting[count:]
        for i, found in each_tile(coder.open, planes, tiles, tried, lambda: report(len(sample) / len(tiles))):
            if found.view.image.any():
                sample[i] = found
                report(len(sample) / len(tiles))
    return sample or {i: found}


def survey(
    planes: Planes, coder: TileCoder, network: str | None, scene: str, report: Callable[[float], Any], share: float = 1
) -> Survey:
    """`report` is told which share of the tiles is coded. A `share` under 1 takes fewer of them."""
    tiles = lay_tiles(planes, coder.dictionary)
    opened = _coded_sample(planes, coder, tiles, math.ceil(share * CALIBRATION_TILES), report)
    views = [view for view, _ in opened.values()]

    def idle() -> None:
        report(len(opened) / len(tiles))

    inputs = study_sample([view.cleaned() for view in views], coder, network, idle)
    scorer, deviations = calibrate(inputs)
    scores = list(thread_map(lambda job: scorer.striking(*job), zip(views, deviations, strict=True), idle))
    return Survey(planes, coder, tiles, opened, scorer, scores, Traits.of(inputs), recognise(scene, coder, inputs))
