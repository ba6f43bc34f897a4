"""A search scored again as a lesson says. Nothing is learned or coded anew."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.tile_coder import Coded
from napari_rosecdl.detection.lessons.description import Description, Usual, describe, event_features
from napari_rosecdl.detection.lessons.lesson import Lesson, Namer
from napari_rosecdl.detection.lessons.taught_score import FEATURE_MISMATCH, TaughtScorer, blur_for, gain_for
from napari_rosecdl.detection.normal.scoring import Scores
from napari_rosecdl.detection.normal.threshold import Reach
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.regions.merging import gather_events
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile, TileScorer
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.detection.search.survey import structure_of
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map
from napari_rosecdl.errors import RoseCDLError

NO_NAME = -1
Names = dict[tuple[int, ...], int]
"""By plane, row and column."""


def describe_tile(search: Search, cues: Sequence[str], with_tokens: bool, i: int) -> Description:
    return describe(search.tile_scorer.scorer, search.threshold, search.view(i), cues, with_tokens)


def describe_sample(
    search: Search, cues: Sequence[str], with_tokens: bool, idle: Callable[[], object]
) -> dict[int, Description]:
    described = thread_map(partial(describe_tile, search, cues, with_tokens), search.sample, idle)
    return dict(zip(search.sample, described, strict=True))


def _name_places(namer: Namer, tile: Description, features: Floats, places: Ints) -> Ints:
    """Indices into the names. An event gets one only if most trees give it."""
    try:
        votes = namer.forest(event_features(tile, features, places, namer.size))
    except IndexError as error:
        raise RoseCDLError(FEATURE_MISMATCH) from error
    return np.where(votes.max(axis=1) > 0.5, votes.argmax(axis=1), NO_NAME)


@dataclass(frozen=True, eq=False)
class _TaughtTiles(TileScorer):
    scorer: TaughtScorer
    namer: Namer | None

    def again(self, piece: Planes, tile: Tile, coded: Coded) -> tuple[ScoredTile, Names]:
        view = self.coder.read(piece, tile, coded)
        if view.valid.any():
            described = self.scorer.describe(view)
            return self.finish(described, self.scorer.rescored(described))
        return self.peaks(view, self.scorer(view)), {}

    def finish(self, described: Description, scores: Scores) -> tuple[ScoredTile, Names]:
        scored, (core, box) = self.peaks(described.view, scores), described.view.tile
        if self.namer is None:
            return scored, {}
        peaks = scored.basins.peak * self.step + (core.top, core.left)
        names = _name_places(self.namer, described, self.scorer.usual.features(described), peaks - (box.top, box.left))
        return scored, {(core.plane, *peak): name for peak, name in zip(peaks.tolist(), names.tolist(), strict=True)}


def apply_lesson(search: Search, lesson: Lesson, progress: ProgressCallback) -> tuple[Search, NDArray[np.object_]]:
    """From a search with no lesson. Also gives each event's name."""
    outcomes: dict[int, tuple[ScoredTile, Names]] = {}
    tiles, plain, classifier = search.tiles, search.tile_scorer.scorer, lesson._classifier

    def report(*_: int) -> None:
        progress(Progress("encoding", len(outcomes) / len(tiles)))

    report()
    sample = describe_sample(search, classifier.cues, lesson.subject.backbone is not None, report)
    usual, blur = Usual.of(list(sample.values())), blur_for(search)
    scorer = TaughtScorer(**vars(plain), classifier=classifier, usual=usual, threshold=search.threshold, blur=blur)
    first = list(thread_map(scorer.rescored, sample.values(), report))
    gain = gain_for([x.scores.total for x in sample.values()], [x.total for x in first], search.threshold)
    if search.tile_scorer.look_alikes is not None:
        # On another stain a lesson may take every cell for its event. What makes up the structure stays ordinary.
        structure = structure_of(plain.context, [tile.view for tile in sample.values()])
        before, after = (
            Reach.of([x.total for x in scores], plain.context.step, structure).shoulder
            for scores in ([tile.scores for tile in sample.values()], first)
        )
        gain = min(gain, max(before, search.threshold * classifier.threshold / 2) / after)
    taught = _TaughtTiles(search.coder, replace(scorer, gain=gain), lesson._namer, measures=search.tile_scorer.measures)
    for (i, described), scores in zip(sample.items(), first, strict=True):
        outcomes[i] = taught.finish(described, scores._replace(total=gain * scores.total))
    sample.clear()
    rest = [i for i in range(len(tiles)) if i not in outcomes]
    jobs = [(tiles[i], search.coded[i]) for i in rest]
    outcomes.update(zip(rest, map_tiles(taught.again, search.planes, jobs, report), strict=True))
    report()

    scored, threshold = [outcomes[i][0] for i in range(len(tiles))], search.threshold * classifier.threshold
    events = gather_events(tiles, scored, plain.context)
    if search.outlined:
        events = search.outlined.added_to(events, threshold, tiles, search.planes.shape)
    by_place = {place: name for _, names in outcomes.values() for place, name in names.items()}
    names = [by_place.get(tuple(place), NO_NAME) for place in events.places.tolist()]
    again = replace(search, tile_scorer=taught, events=events, threshold=threshold)
    return again, np.array([*lesson.names, ""], object)[names]
