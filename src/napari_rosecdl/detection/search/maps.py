"""Full-size maps, made tile by tile from the codes: at once for data in memory, lazily for the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.arrays.filters import blur, enlarge
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.data.planes import Planes, from_plane
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import Coded, View
from napari_rosecdl.detection.features.inputs import POOL
from napari_rosecdl.detection.regions.basins import label_basins
from napari_rosecdl.detection.regions.regions import Points
from napari_rosecdl.detection.regions.tile_scorer import TileScorer
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.threads import already_parallel, libraries_on_one_thread, thread_map

NO_EVENT = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class TileMaps:
    """Each method gives one map over the tile's core."""

    tile_scorer: TileScorer
    planes: Planes
    tile: Tile
    coded: Coded
    basins: Points
    pixels: Points

    @classmethod
    def of(cls, search: Search, i: int) -> TileMaps:
        basins, pixels = search.events.basins.in_tile(i), search.events.pixels.in_tile(i)
        return cls(search.tile_scorer, search.planes, search.tiles[i], search.coded[i], basins, pixels)

    def _in_core(self, points: Points) -> Ints:
        """`(2, n)`."""
        return (points.at - (self.tile.core.top, self.tile.core.left)).T

    @property
    def _core(self) -> tuple[slice, slice]:
        return self.tile.core.within(self.tile.box)

    def _open(self) -> View:
        return self.tile_scorer.coder.read(self.planes.cut(self.tile.box), self.tile, self.coded)

    def score(self) -> Floats:
        view = self._open()
        score = enlarge(self.tile_scorer.scorer(view).total, self.tile_scorer.step, view.valid.shape)[self._core]
        np.maximum.at(score, tuple(self._in_core(self.pixels)), self.pixels.score)
        return score * view.valid[self._core]

    def event_ranks(self) -> NDArray[np.int32]:
        """Each pixel's event, counted from the strongest, or the largest integer where it has none."""
        if len(self.basins.at):
            view = self._open()
            ranks, valid = self._basin_ranks(view), view.valid[self._core]
        else:
            self.coded.check(stored := self.planes.stored(self.tile.box))
            ranks = np.full(self.tile.core.shape, NO_EVENT, np.int32)
            valid = self.planes.cleaned(self.tile.box, stored)[1][self._core]
        np.minimum.at(ranks, tuple(self._in_core(self.pixels)), self.pixels.region)
        ranks[~valid] = NO_EVENT
        return ranks

    def ranks_among(self, is_kept: Bools) -> NDArray[np.int32]:
        """As if there were no other events, so that a stronger one does not take the pixels of a hit inside it."""
        basins, pixels = (points.where(is_kept[points.region]) for points in (self.basins, self.pixels))
        return replace(self, basins=basins, pixels=pixels).event_ranks()

    def mask(self, count: int) -> Bools:
        """Over so many of the strongest events. A tile that has none of their basins is not scored again."""
        return replace(self, basins=self.basins.where(self.basins.region < count)).event_ranks() < count

    def _basin_ranks(self, view: View) -> NDArray[np.int32]:
        step, (height, width) = self.tile_scorer.step, self.tile.core.shape
        score = self.tile_scorer.scorer(view).total[self.tile_scorer.core_on_grid(self.tile)]
        labels, peak = label_basins(score)
        levels = np.append(np.float32(self.tile_scorer.scorer.extent) * score[tuple(peak.T)], np.inf)
        # The search may have run on a GPU or another machine, whose rounding gives a basin more or less.
        ranks = np.full(len(levels), NO_EVENT, np.int32)
        np.minimum.at(ranks, labels[*self._in_core(self.basins) // step], self.basins.region)
        cells = np.where(score >= levels[labels], ranks[labels], NO_EVENT)
        return cells.repeat(step, axis=1)[:, :width].repeat(step, axis=0)[:height]

    def error(self) -> Floats:
        view, coder = self._open(), self.tile_scorer.coder
        residual = (view.image - view.model()) * view.valid
        largest = coder.units.scale.max()
        energy = np.tensordot(((coder.units.scale / largest) ** 2).astype(np.float32), np.square(residual), 1)
        pooled = np.sqrt(np.maximum(blur(energy, POOL * coder.dictionary.length) / len(residual), 0)) * view.valid
        return (pooled[self._core] * largest).astype(np.float32)

    def reconstruction(self, encoder: Encoder, codes: Occurrences) -> NDArray[Any]:
        if self.planes.offsets or self.planes.ignored or self.planes.has_alpha:
            self.coded.check(self.planes.stored(self.tile.box))
        model = spread_levels(self.coded.levels, self.tile.box.shape, encoder.reconstruct(codes, self.tile.box.shape))
        values = self.tile_scorer.coder.units.undo(model[:, *self._core]) + self.planes.taken_off(self.tile.core)
        if self.planes.has_alpha:
            values = np.concatenate([values, Planes(self.planes.data, self.planes.axes).read(self.tile.core)[0][3:]])
        return values


def assemble(
    search: Search, make: Callable[[int], Callable[[], NDArray[Any]]], axes: str, dtype: DTypeLike, lazy: bool
) -> Any:
    """One array along `axes`, from a maker for each tile's core."""
    planes, tiles = search.planes, search.tiles
    if lazy:
        import dask.array

        name, (blocks, chunks) = f"rosecdl-{uuid4().hex}", planes.chunked([tile.core for tile in tiles], axes)
        graph = {(name, *block): (partial(_block, make(i), axes, dtype),) for i, block in enumerate(blocks)}
        return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(axes), dtype))
    out = np.empty(planes.sizes(axes), dtype)

    def fill(i: int) -> None:
        out[planes.key(tiles[i].core, axes)] = from_plane(make(i)(), axes)

    with libraries_on_one_thread():
        list(thread_map(fill, range(len(tiles))))
    return out


def _block(maker: Callable[[], NDArray[Any]], axes: str, dtype: DTypeLike) -> NDArray[Any]:
    with already_parallel():
        return from_plane(maker(), axes).astype(dtype, copy=False)


def whole_map(search: Search, method: Callable[..., Any], dtype: DTypeLike, *details: Any, lazy: bool = False) -> Any:
    """What a method of `TileMaps` gives, in the data's shape without `C`. It is lazy if the data is."""
    axes, lazy = search.planes.map_axes, lazy or search.planes.is_lazy
    return assemble(search, lambda i: partial(method, TileMaps.of(search, i), *details), axes, dtype, lazy)
