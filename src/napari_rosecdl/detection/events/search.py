"""Encoding and scoring all the data with a fixed dictionary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_rosecdl.detection.arrays.box import Box, centred
from napari_rosecdl.detection.arrays.execution import map_tiles
from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.arrays.tiles import Tile
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder, View, lay_tiles
from napari_rosecdl.detection.events.merging import Events, gather_events
from napari_rosecdl.detection.events.scoring import calibrate
from napari_rosecdl.detection.events.threshold import default_threshold
from napari_rosecdl.detection.events.tile_scorer import TileScorer
from napari_rosecdl.detection.prepare.planes import Planes
from napari_rosecdl.detection.progress import Progress, ProgressCallback

CALIBRATION_PIXELS = 1 << 20
CALIBRATION_TILES = 4
"""At least this many tiles, where there are so many, say what is usual."""
CALIBRATION_ATOMS = 24
"""The least width of a crop: it must hold many patterns, however large they are."""


@dataclass(frozen=True, eq=False)
class Search:
    """What a search keeps. It is small: every map is made again from the codes when it is asked for."""

    planes: Planes
    tile_scorer: TileScorer
    tiles: list[Tile]
    coded: list[Coded]
    events: Events
    threshold: float


def _probe(coder: TileCoder, pixels: int, piece: Planes, tile: Tile) -> tuple[View, Coded]:
    """Code a tile, and keep about `pixels` from the middle of its valid part."""
    view, coded = coder.open(piece, tile)
    (height, width), least = view.valid.shape, CALIBRATION_ATOMS * coder.dictionary.length
    rows = min(height, max(int(pixels**0.5), least, pixels // width))
    y, x = (int(np.median(np.flatnonzero(view.valid.any(axis=axis)))) if view.valid.any() else 0 for axis in (1, 0))
    whole = Box(0, 0, height, 0, width)
    crop = view.crop(centred(0, y, x, (rows, max(pixels // rows, least))).clipped(whole))
    # The middle of a tile may be blank, or a hole.
    return crop if crop.valid.mean() > 0.5 and crop.image.any() else view, coded


class _Tally:
    """Reports how many tiles are done. Coding a tile early, to calibrate on, is half of its work."""

    def __init__(self, total: int, progress: ProgressCallback) -> None:
        self._done, self._total, self._progress = 0.0, total, progress

    def __call__(self, more: float = 0) -> None:
        self._done += more
        self._progress(Progress("encoding", self._done / self._total))


def _calibrated(
    planes: Planes, coder: TileCoder, tiles: list[Tile], tally: _Tally
) -> tuple[TileScorer, dict[int, Coded]]:
    """Learn what is usual from a few tiles that are not blank, and keep their codes."""
    waiting = [i for i in spread_order(len(tiles)) if planes.region_holds_any(tiles[i].core)]
    count = min(len(waiting), max(CALIBRATION_TILES, CALIBRATION_PIXELS // math.prod(tiles[0].box.shape)))
    probe = partial(_probe, coder, CALIBRATION_PIXELS // count)
    known: dict[int, Coded] = {}
    views: list[View] = []
    while waiting and 2 * len(views) < count:
        batch, waiting = waiting[:count], waiting[count:]
        jobs = ((planes.cut(tiles[i].box), tiles[i]) for i in batch)
        for i, (view, coded) in zip(batch, map_tiles(probe, jobs, tally), strict=True):
            known[i] = coded
            views += [view] if view.image.any() else []
            tally(0.5)
    return TileScorer(coder, calibrate(views or [view], coder.dictionary, coder.encoder)), known


def search_tiles(planes: Planes, coder: TileCoder, progress: ProgressCallback) -> Search:
    tiles = lay_tiles(planes, coder.dictionary)
    tally = _Tally(len(tiles), progress)
    tally()
    tile_scorer, known = _calibrated(planes, coder, tiles, tally)
    jobs = ((planes.cut(tile.box), (tile, known.get(i))) for i, tile in enumerate(tiles))
    scored = []
    for i, outcome in enumerate(map_tiles(tile_scorer, jobs, tally)):
        scored.append(outcome)
        tally(0.5 if i in known else 1)
    events = gather_events(tiles, scored, coder.dictionary)
    patterns = sum(int((part.coded.codes.amplitude > 2 * coder.encoder.lam).sum()) for part in scored)
    threshold = default_threshold(
        events.score, tile_scorer.scorer.cues.is_varied, patterns * (coder.dictionary.layout == "objects")
    )
    return Search(planes, tile_scorer, tiles, [part.coded for part in scored], events, threshold)
