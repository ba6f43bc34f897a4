"""Encoding and scoring all the data with a fixed dictionary."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.noise import is_white
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.dictionary.tile_coder import Coded, Opened, TileCoder, lay_tiles
from napari_rosecdl.detection.features.inputs import Context, Inputs, study_sample
from napari_rosecdl.detection.normal.confidence import Confidence, Traits, judge
from napari_rosecdl.detection.normal.scoring import CUE_NAMES, calibrate
from napari_rosecdl.detection.normal.threshold import default_threshold
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.regions.findings import Drawn, Findings, with_findings
from napari_rosecdl.detection.regions.merging import Events, gather_events
from napari_rosecdl.detection.regions.tables import position_columns
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile, TileScorer
from napari_rosecdl.detection.sky.trails.search import find_trails
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

CALIBRATION_PIXELS = 1 << 20
CALIBRATION_TILES = 4
"""At least this many tiles, where there are so many, say what is usual."""
STARRY = 0.3
"""The variety of strengths from which trails are sought."""
TRAIL_WORK = 0.4
"""Their share of the time of a search."""
PREVIEW_SECONDS = 1.0
"""Between reports of provisional events. A table for each tile would slow the search."""


@dataclass(frozen=True, eq=False)
class Search:
    """What a search keeps. It is small: every map is made again from the codes when it is asked for."""

    planes: Planes
    tile_scorer: TileScorer
    tiles: list[Tile]
    coded: list[Coded]
    events: Events
    drawn: list[Drawn]
    threshold: float
    traits: Traits
    sample: list[int]
    """The tiles that say what is usual."""
    trails: dict[int, list[Trail]]
    may_have_trails: bool

    def check_data(self, tiles: Iterable[int] | None = None) -> None:
        """That these tiles, by default all, still hold what was searched."""
        chosen = range(len(self.tiles)) if tiles is None else tiles
        list(thread_map(lambda i: self.coded[i].check(self.planes.stored(self.tiles[i].box)), chosen))

    def confidence(self) -> Confidence:
        """At the default threshold."""
        ratios = self.events.score.astype(float) / self.threshold
        is_hit, context = self.events.cue == CUE_NAMES.index("hit"), self.tile_scorer.scorer.context
        return judge(ratios, is_hit, context, self.tile_scorer.coder.optics, self.traits, len(self.tiles))


class _Tally:
    """Reports how many tiles are done. Coding a tile early, to calibrate on, is half of its work."""

    def __init__(self, total: int, progress: ProgressCallback) -> None:
        self._done, self._total, self._progress = 0.0, total, progress

    def __call__(self, more: float = 0) -> None:
        self.reach(self._done + more)

    def reach(self, done: float) -> None:
        self._done = done
        self.report(None)

    def report(self, events: pd.DataFrame | None) -> None:
        self._progress(Progress("encoding", min(self._done / self._total, 1.0), events=events))


class _Outcome(NamedTuple):
    events: Events
    drawn: list[Drawn]
    threshold: float


def _outcome(
    planes: Planes,
    context: Context,
    tiles: list[Tile],
    scored: list[ScoredTile],
    trails: dict[int, list[Trail]],
    threshold: float | None = None,
) -> _Outcome:
    """The events of these tiles, with the threshold that they suggest unless one is given."""
    findings = Findings.of(tiles, scored, trails, context.dictionary.length / 2)
    events = gather_events(tiles, scored, context)
    if threshold is None:
        unclaimed, peaks = events.score[~findings.claim(events, 1)], np.sum([x.peak_counts for x in scored], axis=0)
        threshold = default_threshold(unclaimed, peaks, context.usage, planes.is_signal, context.period)
    return _Outcome(*with_findings(events, findings, threshold, tiles, planes.shape), threshold)


class _Preview:
    """Reports the events of finished tiles, at the threshold of the first ones."""

    def __init__(self, planes: Planes, context: Context, tally: _Tally) -> None:
        self._planes, self._context, self._tally = planes, context, tally
        self._waiting: dict[Tile, ScoredTile] = {}
        self._threshold: float | None = None
        self._due = 0.0

    def __call__(self, finished: dict[Tile, ScoredTile], is_last: bool) -> None:
        self._waiting |= finished
        if is_last or time.monotonic() >= self._due:
            events, _, self._threshold = _outcome(
                self._planes, self._context, [*self._waiting], [*self._waiting.values()], {}, self._threshold
            )
            shown = events.score >= self._threshold
            columns = position_columns(self._planes, events.plane[shown], *events.peak[shown].T)
            self._tally.report(pd.DataFrame(columns | {"score": events.score[shown].astype(float)}))
            self._waiting, self._due = {}, time.monotonic() + PREVIEW_SECONDS


def _each_tile(
    work: Callable[[Planes, Tile], Any],
    planes: Planes,
    tiles: list[Tile],
    chosen: list[int],
    idle: Callable[[], object],
) -> Iterator[tuple[int, Any]]:
    jobs = ((planes.cut(tiles[i].box), tiles[i]) for i in chosen)
    return zip(chosen, map_tiles(work, jobs, idle), strict=True)


def _coded_sample(planes: Planes, coder: TileCoder, tiles: list[Tile], tally: _Tally) -> dict[int, Opened]:
    """A few tiles that are not blank, from all over the data, which say what is usual."""
    waiting = [i for i in spread_order(len(tiles)) if planes.region_holds_any(tiles[i].core)]
    count = min(len(waiting), max(CALIBRATION_TILES, CALIBRATION_PIXELS // math.prod(tiles[0].box.shape)))
    sample: dict[int, Opened] = {}
    while waiting and 2 * len(sample) < count:
        tried, waiting = waiting[:count], waiting[count:]
        for i, found in _each_tile(coder.open, planes, tiles, tried, tally):
            if found.view.image.any():
                sample[i] = found
                tally(0.5)
    return sample or {i: found}


def _may_have_trails(tile: Inputs) -> bool:
    """Whether its patterns come in every strength, or it is white noise with next to none, as a sparse sky is."""
    usage = tile.context.usage
    if tile.context.dictionary.is_signal:
        return False
    return usage.variety > STARRY or (usage.isolation < 1 and is_white(tile.grey(tile.view.image)))


def _scored_sample(
    planes: Planes, coder: TileCoder, backbone: str | None, tiles: list[Tile], tally: _Tally
) -> tuple[TileScorer, dict[int, ScoredTile], Traits, bool]:
    sample = _coded_sample(planes, coder, tiles, tally)
    views = [view.cleaned() for view, _ in sample.values()]
    inputs = study_sample(views, coder, backbone, tally)
    scorer, deviations = calibrate(inputs)
    tile_scorer = TileScorer(coder, scorer)

    def finish(job: tuple[int, list[Floats]]) -> ScoredTile:
        view, coded = sample[job[0]]
        return tile_scorer.peaks(tiles[job[0]], view, coded, scorer.combine(view, job[1]))

    scored = dict(zip(sample, thread_map(finish, zip(sample, deviations, strict=True), tally), strict=True))
    return tile_scorer, scored, Traits.of(inputs), _may_have_trails(inputs[0])


def search_tiles(planes: Planes, coder: TileCoder, backbone: str | None, progress: ProgressCallback) -> Search:
    tiles = lay_tiles(planes, coder.dictionary)
    tally = _Tally(len(tiles), progress)
    tally()
    tile_scorer, known, traits, is_sky = _scored_sample(planes, coder, backbone, tiles, tally)
    context, sample = tile_scorer.scorer.context, list(known)
    share = 1 - TRAIL_WORK * is_sky
    tally.reach(share * len(known))
    rest = [i for i in range(len(tiles)) if i not in known]
    preview = _Preview(planes, context, tally) if rest and progress is not silent else lambda *_: None
    preview({tiles[i]: known[i] for i in sample}, False)
    for i, outcome in _each_tile(tile_scorer, planes, tiles, rest, tally):
        known[i] = outcome
        tally(share)
        preview({tiles[i]: outcome}, len(known) == len(tiles))
    scored = [known[i] for i in range(len(tiles))]
    units = replace(coder.units, scale=coder.sign_of_light * coder.units.scale)
    trails = find_trails(planes, units, lambda done: tally(TRAIL_WORK * len(tiles) * done)) if is_sky else {}
    tally.reach(len(tiles))
    events, drawn, threshold = _outcome(planes, context, tiles, scored, trails)
    coded = [part.coded for part in scored]
    return Search(planes, tile_scorer, tiles, coded, events, drawn, threshold, traits, sample, trails, is_sky)
