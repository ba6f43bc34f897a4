"""Encoding and scoring all the data with a fixed dictionary."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, repeat

import numpy as np
import pandas as pd

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.missing import fill_notes
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary import angles
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder, View
from napari_rosecdl.detection.domain import Advance, Domain, Outlined, Scene
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.features.network.choice import named
from napari_rosecdl.detection.normal.confidence import FOREIGN, UNLIKE_CONTROLS, Traits, judge
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.normal.threshold import (
    ODDEST_OBJECT,
    Reach,
    look_alike_limit,
    rise_beside_events,
    tail_limit,
)
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.regions.merging import gather_events
from napari_rosecdl.detection.regions.regions import Regions
from napari_rosecdl.detection.regions.tables import event_table
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile, TileScorer
from napari_rosecdl.detection.search.describing import Comparison, with_look_alikes
from napari_rosecdl.detection.search.survey import Survey, take_survey
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

TRAIL_WORK = 0.4
"""Their share of the time of a search."""
PREVIEW_SECONDS = 1.0
"""Between reports of provisional events. A table for each tile would slow the search."""


@dataclass(frozen=True, eq=False)
class Calibrated:
    """All that the rest of a search needs of its sample, whose images can then go."""

    planes: Planes
    tile_scorer: TileScorer
    tiles: list[Tile]
    sample: list[int]
    """The tiles that say what is usual."""
    traits: Traits
    scene: Scene
    normal: Normal | None
    own: Reach | None
    controls: Reach | None
    """What the sample reaches, if look-alikes were sought; and what `normal` does, if it is of other data."""
    notes: tuple[str, ...]

    @property
    def coder(self) -> TileCoder:
        return self.tile_scorer.coder

    @property
    def context(self) -> Context:
        return self.tile_scorer.scorer.context

    @property
    def domain(self) -> Domain:
        return DOMAINS[self.planes.ndim]

    def finished(
        self, parts: dict[int, ScoredTile], threshold: float | None = None, advance: Advance | None = None
    ) -> Search:
        """With the events of these tiles, by default at the threshold that they suggest."""
        tiles, scored, sky = [self.tiles[i] for i in parts], [*parts.values()], self.domain.sky
        outlined = sky.hits_and_trails(self.planes, self.coder, tiles, scored, advance) if sky else None
        events, rise = gather_events(tiles, scored, self.context), 1.0
        if threshold is None:
            unclaimed = events.score[~outlined.claim(events, 1)] if outlined else events.score
            rise = rise_beside_events(unclaimed, limit := self._limit(unclaimed, tiles, scored), len(tiles))
            if self.own is not None and self.controls is None:
                # However alike most separate objects are, a field of them has one that is odder than the rest.
                rise = max(rise, self.context.usage.isolation * ODDEST_OBJECT / limit)
            threshold = limit * rise
        events = outlined.added_to(events, threshold, tiles, self.planes.shape) if outlined else events
        return Search(
            **vars(self),
            coded=[x.coded for x in scored],
            events=events,
            outlined=outlined,
            threshold=threshold,
            rise=rise,
        )

    def _limit(self, scores: Floats, tiles: list[Tile], scored: list[ScoredTile]) -> float:
        """What ordinary places reach."""
        if self.own is None:
            usage = self.context.usage if self.planes.tuning.has_tail else self.context.usage._replace(isolation=1.0)
            return tail_limit(scores, np.sum([x.peak_counts for x in scored], axis=0), usage)
        pixels = sum(math.prod(tile.core.shape) for tile, x in zip(tiles, scored, strict=True) if x.peak_counts.any())
        return look_alike_limit(scores, self.own, self.controls, pixels)


@dataclass(frozen=True, eq=False)
class Search(Calibrated):
    """What a search keeps. It is small: every map is made again from the codes when it is asked for."""

    coded: list[Coded]
    events: Regions
    outlined: Outlined | None
    """A sky's hits and trails, which are among the events."""
    threshold: float
    rise: float
    """The threshold over what ordinary places reach."""

    def view(self, i: int) -> View:
        return self.coder.read(self.planes.cut(self.tiles[i].box), self.tiles[i], self.coded[i])

    def check_data(self, tiles: Iterable[int] | None = None) -> None:
        """That these tiles, by default all, still hold what was searched."""
        chosen = range(len(self.tiles)) if tiles is None else tiles
        list(thread_map(lambda i: self.coded[i].check(self.planes.stored(self.tiles[i].box)), chosen))

    def judged(self) -> tuple[float, tuple[str, ...]]:
        """The confidence at the default threshold, and what a user should know of how their data was treated."""
        ratios, coder = self.events.score.astype(float) / self.threshold, self.coder
        doubts, is_hit = self.domain.doubts(self.context, coder.optics, self.traits), self.events.cue == "hit"
        confidence, reason = judge(ratios, self.rise, is_hit, self.context, doubts, self.traits, len(self.tiles))
        notes = [reason, *self.notes, *self.planes.notes, *fill_notes({x for part in self.coded for x in part.fills})]
        notes += [None if coder.angles is None else angles.NOTE, *self.domain.notes(self.planes, coder.dictionary)]
        return confidence, tuple(dict.fromkeys(filter(None, (*notes, *coder.encoder.device.notes))))


def _calibrated(
    found: Survey, comparison: Comparison, idle: Callable[[], object]
) -> tuple[Calibrated, dict[int, ScoredTile]]:
    """With the sample's own tiles."""
    (normal, compared, controls, notes), planes, traits = comparison, found.planes, found.traits
    tile_scorer = TileScorer(found.coder, found.scorer, measures=DOMAINS[planes.ndim].measures(planes))
    opened, scores = list(found.opened.values()), found.scores
    if compared is not None:
        tile_scorer = replace(tile_scorer, scorer=compared.scorer, look_alikes=compared.look_alikes)
        opened = [replace(view, novelty=x) for view, x in zip(opened, compared.novelty, strict=True)]
        scores = compared.scores
        traits = traits._replace(strangeness=compared.strangeness)
        notes += (UNLIKE_CONTROLS,) * (compared.strangeness > FOREIGN)
    peaks = thread_map(lambda n: tile_scorer.peaks(opened[n], scores[n]), range(len(opened)), idle)
    own, sample = compared.reach if compared else None, [*found.opened]
    start = Calibrated(planes, tile_scorer, found.tiles, sample, traits, found.scene, normal, own, controls, notes)
    return start, dict(zip(sample, peaks, strict=True))


def _previews(start: Calibrated, known: dict[int, ScoredTile]) -> Iterator[pd.DataFrame | None]:
    """Now and then, the events of the tiles that `known` has gained, at the threshold of the first ones."""
    shown, threshold, due = 0, None, 0.0
    while True:
        if len(known) < len(start.tiles) and time.monotonic() < due:
            yield None
            continue
        found = start.finished(dict(islice(known.items(), shown, None)), threshold)
        shown, threshold = len(known), found.threshold
        table = event_table(start.planes, found.events, int((found.events.score >= threshold).sum()))
        yield table[[*start.planes.map_axes.lower(), "score"]]
        due = time.monotonic() + PREVIEW_SECONDS


def search_tiles(
    planes: Planes,
    coder: TileCoder,
    normal: Normal | None,
    backbone: str | None,
    scene: str,
    progress: ProgressCallback,
) -> Search:
    """With no `normal`, or that of this same image, the image is its own measure."""
    done = 0.0

    def report(share: float = 0, events: pd.DataFrame | None = None) -> None:
        nonlocal done
        done = min(max(done, share), 1.0)
        progress(Progress("encoding", done, events=events))

    report()
    # Coding a tile early, to calibrate on, is half of its work.
    found = take_survey(planes, coder, named(backbone), scene, lambda share: report(share / 2))
    start, known = _calibrated(found, with_look_alikes(found, normal, backbone, progress, report), report)
    del found
    tiles, has_trails = start.tiles, start.scene.may_have_trails
    rest, share = [i for i in range(len(tiles)) if i not in known], (1 - TRAIL_WORK * has_trails) / len(tiles)
    previews = _previews(start, known) if rest and progress is not silent else repeat(None)
    report(share * len(known), next(previews))
    scored = map_tiles(start.tile_scorer, planes, [(tiles[i],) for i in rest], lambda _: report())
    for i, part in zip(rest, scored, strict=True):
        known[i] = part
        report(share * len(known), next(previews))
    advance = (lambda part: report(1 - TRAIL_WORK * (1 - part))) if has_trails else None
    search = start.finished(dict(sorted(known.items())), None, advance)
    report(1)
    return search
