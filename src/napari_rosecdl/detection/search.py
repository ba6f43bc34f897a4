"""Encoding and scoring all the data with a fixed dictionary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_rosecdl.detection.box import Box, centred
from napari_rosecdl.detection.events import Events, gather_events
from napari_rosecdl.detection.execution import map_tiles
from napari_rosecdl.detection.planes import Planes
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.sample import spread_order
from napari_rosecdl.detection.scoring import calibrate
from napari_rosecdl.detection.survey import Surveyor
from napari_rosecdl.detection.threshold import default_threshold
from napari_rosecdl.detection.tiles import Coded, Tile, TileCoder, View, lay_tiles

CALIBRATION_PIXELS = 1 << 20
CALIBRATION_TILES = 4
"""At least this many tiles, where there are so many, say what is usual."""
CALIBRATION_ATOMS = 24


@dataclass(frozen=True, eq=False)
class Findings:
    """What a search keeps. It is small: every map is made again from the codes when it is asked for."""

    planes: Planes
    surveyor: Surveyor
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
    return crop if crop.valid.mean() > 0.5 else view, coded


def search(planes: Planes, coder: TileCoder, progress: ProgressCallback) -> Findings:
    progress(Progress("encoding", 0.0))
    tiles = lay_tiles(planes, coder.dictionary)
    known: dict[int, Coded] = {}
    views: list[View] = []
    waiting = [i for i in spread_order(len(tiles)) if planes.region_holds_any(tiles[i].core)]
    count = min(len(waiting), max(CALIBRATION_TILES, CALIBRATION_PIXELS // int(np.prod(tiles[0].box.shape))))
    while waiting and len(views) < (count + 1) // 2:
        batch, waiting = waiting[:count], waiting[count:]
        jobs = ((planes.cut(tiles[i].box), tiles[i]) for i in batch)
        for i, (view, known[i]) in zip(batch, map_tiles(partial(_probe, coder, CALIBRATION_PIXELS // count), jobs), strict=True):
            views += [view] if view.valid.any() and view.image.any() else []
            progress(Progress("encoding", len(known) / 2 / len(tiles)))
    surveyor = Surveyor(coder, calibrate(views or [view], coder.dictionary, coder.encoder))

    surveyed, credit = [], len(known) / 2
    for i, outcome in enumerate(
        map_tiles(surveyor, ((planes.cut(t.box), (t, known.get(i))) for i, t in enumerate(tiles)))
    ):
        surveyed.append(outcome)
        credit += 0.5 if i in known else 1
        progress(Progress("encoding", credit / len(tiles)))
    events = gather_events(tiles, surveyed, coder.dictionary)
    threshold = default_threshold(events.score, surveyor.scorer.cues.is_varied)
    return Findings(planes, surveyor, tiles, [part.coded for part in surveyed], events, threshold)
