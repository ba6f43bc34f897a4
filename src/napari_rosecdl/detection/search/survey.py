"""A few tiles that stand for an image: coded, and scored for what is striking."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import checksum
from napari_rosecdl.detection.dictionary.seeding import RARE_SHARE
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder, View, lay_tiles
from napari_rosecdl.detection.domain import Scene
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features.descriptors import GRID, detail_energy
from napari_rosecdl.detection.features.inputs import Context, sample_inputs
from napari_rosecdl.detection.normal.confidence import Traits
from napari_rosecdl.detection.normal.look_alikes import Source
from napari_rosecdl.detection.normal.scoring import Scorer, Scores, calibrate
from napari_rosecdl.detection.normal.structure import Structure, values_on
from napari_rosecdl.detection.normal.threshold import FLOOR
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map

CALIBRATION_PIXELS = 1 << 20
CALIBRATION_TILES = 4
"""At least this many tiles, where there are so many, say what is usual."""


@dataclass(frozen=True, eq=False)
class Survey:
    planes: Planes
    coder: TileCoder
    tiles: list[Tile]
    """All of the image's."""
    opened: dict[int, View]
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
        return [view.cleaned() for view in self.opened.values()]

    @property
    def checksum(self) -> int:
        """Of the sample's values, and of which of them count."""
        return zlib.crc32(np.array([view.checksum for view in self.opened.values()], "<u4").tobytes())

    @property
    def is_explained(self) -> bool:
        """Whether look-alikes would add nothing to the residual: on a page or in a lattice, a network is blind."""
        context = self.context
        if context.dictionary.has_objects:
            # Between packed cells the misfit passes for noise, so the matches must be close too.
            return context.usage.isolation == 1 and context.unexplained < 0.1 and context.usage.good_fit > 0.8
        return self._is_lattice and self._quantile_on_structure(1 - RARE_SHARE) < FLOOR

    @property
    def _is_lattice(self) -> bool:
        """A noisy one has less than full order, but is about as busy everywhere."""
        order = self.context.dictionary.order
        return order > FULL_ORDER or (order > 0.45 and self.structure.unevenness < 2)

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.context, self.views)

    @cached_property
    def source(self) -> Source:
        return Source(checksum(self.planes), float(np.clip(max(self.planes.shape) / 12, 16, 128)))

    @cached_property
    def level(self) -> float:
        """How striking its structure is as a rule, in standard deviations. Plain noise has 1.

        What stands out in more of a lattice than rare things fill is a part of it that the atom has missed.
        """
        missed = 0 if self.is_explained or not self._is_lattice else self._quantile_on_structure(1 - RARE_SHARE) / 2
        return max(self._quantile_on_structure(0.5), missed, 1.0)

    def _quantile_on_structure(self, share: float) -> float:
        return float(np.quantile(self._on_structure, share))

    @cached_property
    def _on_structure(self) -> Floats:
        return values_on(self._striking, self.structure.draw())

    @property
    def _striking(self) -> list[Floats]:
        thin = GRID // self.context.step
        return [part.total[::thin, ::thin] for part in self.scores]

    @cached_property
    def _striking_nearby(self) -> list[Floats]:
        """A place also sees what lies beside it."""
        return [ndimage.maximum_filter(values, 5) for values in self._striking]

    def trimmed(
        self,
        cells: list[Ints],
        *,
        is_control: bool = False,
        shares: tuple[float, float] = (0.05, 0.3),
        outlier: int = 3,
    ) -> list[Ints]:
        """Without the most striking, which stay out of what is normal as outliers stay out of the atoms.

        A control loses the first of the `shares`. Any other image loses its outliers, up to the second.
        """
        highest, lowest = np.quantile(values_on(self._striking_nearby, cells), np.subtract(1, shares))
        limit = highest if is_control else np.clip(outlier * self.level**2, lowest, highest)
        return [own[values[*own.T] <= limit] for own, values in zip(cells, self._striking_nearby, strict=True)]


def structure_of(context: Context, views: list[View]) -> Structure:
    judged = []
    for view in views:
        in_core = np.zeros_like(view.valid)
        in_core[view.tile.core.within(view.tile.box)] = True
        judged.append((view.valid & in_core)[::GRID, ::GRID])
    return Structure.of(list(thread_map(lambda view: detail_energy(context, view), views)), judged)


def _coded_sample(
    planes: Planes, coder: TileCoder, tiles: list[Tile], most: int, report: Callable[[float], Any]
) -> dict[int, View]:
    """Tiles that are not blank, from all over the data."""
    waiting = [i for i in spread_order(len(tiles)) if planes.region_holds_any(tiles[i].core)]
    count = min(len(waiting), max(most, CALIBRATION_PIXELS // math.prod(tiles[0].box.shape)))
    sample: dict[int, View] = {}
    while waiting and 2 * len(sample) < count:
        tried, waiting = waiting[:count], waiting[count:]
        views = map_tiles(coder.open, planes, [(tiles[i],) for i in tried], lambda _: report(len(sample) / len(tiles)))
        for i, found in zip(tried, views, strict=True):
            if found.image.any():
                sample[i] = found
    return sample or {i: found}


def take_survey(
    planes: Planes, coder: TileCoder, network: str | None, scene: str, report: Callable[[float], Any], share: float = 1
) -> Survey:
    """`report` is told which share of the tiles is coded. A `share` under 1 takes fewer of them."""
    tiles = lay_tiles(planes, coder.dictionary)
    opened = _coded_sample(planes, coder, tiles, math.ceil(share * CALIBRATION_TILES), report)
    views = [*opened.values()]

    def idle() -> None:
        report(len(opened) / len(tiles))

    domain, cleaned = DOMAINS[planes.ndim], [view.cleaned() for view in views]
    inputs = sample_inputs(cleaned, coder, domain.misfit_of, domain.with_period, network, idle)
    scorer, deviations = calibrate(inputs, domain.cues)
    scores = list(thread_map(lambda job: scorer.striking(*job), zip(views, deviations, strict=True), idle))
    kind = domain.sky.recognise(scene, coder, inputs) if domain.sky else Scene(scene == "sky")
    return Survey(planes, coder, tiles, opened, scorer, scores, Traits.of(inputs), kind)
