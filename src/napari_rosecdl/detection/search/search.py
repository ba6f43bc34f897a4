"""Encoding and scoring all the data with a fixed dictionary."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.dictionary.tile_coder import Coded, Opened, TileCoder
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.features.network.choice import named
from napari_rosecdl.detection.normal.confidence import FOREIGN, UNLIKE_CONTROLS, Confidence, Traits, judge
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.normal.threshold import Reach, default_threshold, look_alike_limit, rise_beside_events
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.regions.merging import gather_events
from napari_rosecdl.detection.regions.regions import Regions
from napari_rosecdl.detection.regions.tables import position_columns
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile, TileScorer
from napari_rosecdl.detection.search.describing import Comparison, with_look_alikes
from napari_rosecdl.detection.search.scene import Scene
from napari_rosecdl.detection.search.survey import Survey, each_tile, survey
from napari_rosecdl.detection.signals.channels import raising_channels
from napari_rosecdl.detection.sky.events import HitsAndTrails
from napari_rosecdl.detection.sky.trails.search import find_trails
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.threads import thread_map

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
    events: Regions
    threshold: float
    rise: float
    """The threshold over what ordinary places reach, where look-alikes were sought. Otherwise 1."""
    traits: Traits
    sample: list[int]
    """The tiles that say what is usual."""
    trails: dict[int, list[Trail]]
    scene: Scene
    normal: Normal | None
    has_controls: bool
    """Whether `normal` is of other data."""
    notes: tuple[str, ...]

    def check_data(self, tiles: Iterable[int] | None = None) -> None:
        """That these tiles, by default all, still hold what was searched."""
        chosen = range(len(self.tiles)) if tiles is None else tiles
        list(thread_map(lambda i: self.coded[i].check(self.planes.stored(self.tiles[i].box)), chosen))

    def confidence(self) -> Confidence:
        """At the default threshold."""
        ratios = self.events.score.astype(float) / self.threshold
        is_hit, context = self.events.cue == "hit", self.tile_scorer.scorer.context
        return judge(ratios, self.rise, is_hit, context, self.tile_scorer.coder.optics, self.traits, len(self.tiles))


class _Tally:
    """Reports which share of the work is done. Coding a tile early, to calibrate on, is half of its work."""

    def __init__(self, progress: ProgressCallback) -> None:
        self._done, self._progress = 0.0, progress

    def __call__(self, more: float = 0) -> None:
        self.reach(self._done + more)

    def reach(self, done: float) -> None:
        self._done = done
        self.report(None)

    def report(self, events: pd.DataFrame | None) -> None:
        self._progress(Progress("encoding", min(self._done, 1.0), events=events))


class EventFinder(NamedTuple):
    """Gives the events of some tiles, with the threshold that they suggest, and its rise."""

    planes: Planes
    context: Context
    own: Reach | None = None
    controls: Reach | None = None

    def __call__(
        self,
        tiles: list[Tile],
        scored: list[ScoredTile],
        trails: dict[int, list[Trail]],
        threshold: float | None = None,
    ) -> tuple[Regions, float, float]:
        planes, context, rise = self.planes, self.context, 1.0
        in_sky = HitsAndTrails.of(tiles, scored, trails, context.dictionary.length / 2)
        events = gather_events(tiles, scored, context)
        if threshold is None:
            unclaimed = events.score[~in_sky.claim(events, 1)]
            if self.own is None:
                peaks = np.sum([x.peak_counts for x in scored], axis=0)
                threshold = default_threshold(unclaimed, peaks, context.usage, planes.is_signal, context.period)
            else:
                pixels = sum(
                    math.prod(tile.core.shape) for tile, x in zip(tiles, scored, strict=True) if x.peak_counts.any()
                )
                limit = look_alike_limit(unclaimed, self.own, self.controls, pixels)
                rise = rise_beside_events(unclaimed, limit)
                threshold = limit * rise
        return in_sky.added_to(events, threshold, tiles, planes.shape), threshold, rise


class _Preview:
    """Reports the events of finished tiles, at the threshold of the first ones."""

    def __init__(self, outcome: EventFinder, tally: _Tally) -> None:
        self._outcome, self._tally = outcome, tally
        self._waiting: dict[Tile, ScoredTile] = {}
        self._threshold: float | None = None
        self._due = 0.0

    def __call__(self, finished: dict[Tile, ScoredTile], is_last: bool) -> None:
        self._waiting |= finished
        if is_last or time.monotonic() >= self._due:
            tiles, scored = [*self._waiting], [*self._waiting.values()]
            events, self._threshold, _ = self._outcome(tiles, scored, {}, self._threshold)
            shown = events.score >= self._threshold
            columns = position_columns(self._outcome.planes, events.plane[shown], *events.peak[shown].T)
            self._tally.report(pd.DataFrame(columns | {"score": events.score[shown].astype(float)}))
            self._waiting, self._due = {}, time.monotonic() + PREVIEW_SECONDS


class _Start(NamedTuple):
    """All that the rest of a search needs of its sample, whose images can then go."""

    tiles: list[Tile]
    tile_scorer: TileScorer
    scored: dict[int, ScoredTile]
    outcome: EventFinder
    traits: Traits
    scene: Scene
    normal: Normal | None
    notes: tuple[str, ...]


def _start(found: Survey, comparison: Comparison, idle: Callable[[], object]) -> _Start:
    (normal, compared, controls, notes), traits = comparison, found.traits
    tile_scorer, opened, scores = TileScorer(found.coder, found.scorer), list(found.opened.values()), found.scores
    if found.planes.is_signal and "C" in found.planes.axes:
        tile_scorer = replace(tile_scorer, measures={"channel": raising_channels})
    if compared is not None:
        tile_scorer = replace(tile_scorer, scorer=compared.scorer, look_alikes=compared.look_alikes)
        opened, scores = list(map(Opened.with_novelty, opened, compared.novelty)), compared.scores
        traits = traits._replace(strangeness=compared.strangeness)
        notes += (UNLIKE_CONTROLS,) * (compared.strangeness > FOREIGN)
    peaks = thread_map(
        lambda n: tile_scorer.peaks(opened[n].view.tile, *opened[n], scores[n]), range(len(opened)), idle
    )
    scored = dict(zip(found.opened, peaks, strict=True))
    outcome = EventFinder(found.planes, found.context, compared.reach if compared else None, controls)
    return _Start(found.tiles, tile_scorer, scored, outcome, traits, found.scene, normal, notes)


def search_tiles(
    planes: Planes,
    coder: TileCoder,
    normal: Normal | None,
    backbone: str | None,
    scene: str,
    progress: ProgressCallback,
) -> Search:
    """With no `normal`, or that of this same image, the image is its own measure."""
    tally = _Tally(progress)
    tally()

    def started() -> _Start:
        found = survey(planes, coder, named(backbone), scene, lambda done: tally.reach(done / 2))
        return _start(found, with_look_alikes(found, normal, backbone, progress, tally), tally)

    tiles, tile_scorer, known, outcome, traits, kind, learned, notes = started()
    sample, rest = list(known), [i for i in range(len(tiles)) if i not in known]
    share = (1 - TRAIL_WORK * kind.may_have_trails) / len(tiles)
    tally.reach(share * len(known))
    preview = _Preview(outcome, tally) if rest and progress is not silent else lambda *_: None
    preview({tiles[i]: known[i] for i in sample}, False)
    for i, part in each_tile(tile_scorer, planes, tiles, rest, tally):
        known[i] = part
        tally(share)
        preview({tiles[i]: part}, len(known) == len(tiles))
    scored = [known[i] for i in range(len(tiles))]
    units = replace(coder.units, scale=coder.sign_of_light * coder.units.scale)
    trails = find_trails(planes, units, lambda done: tally(TRAIL_WORK * done)) if kind.may_have_trails else {}
    tally.reach(1)
    has_controls = outcome.controls is not None
    coded, found = [part.coded for part in scored], outcome(tiles, scored, trails)
    return Search(planes, tile_scorer, tiles, coded, *found, traits, sample, trails, kind, learned, has_controls, notes)
