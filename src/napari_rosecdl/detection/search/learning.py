"""Learning what is normal from surveys, and comparing a survey with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_rosecdl.detection.features.descriptors import GRID, Describer, Layer, described_box
from napari_rosecdl.detection.normal.bank import Bank
from napari_rosecdl.detection.normal.look_alikes import LookAlikes, OrdinaryPlaces, Source, Usual
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.normal.scoring import Scorer, Scores
from napari_rosecdl.detection.normal.structure import PLACES
from napari_rosecdl.detection.normal.threshold import Reach
from napari_rosecdl.detection.search.survey import Survey
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.threads import thread_map

Idle = Callable[[], object]


class Compared(NamedTuple):
    """A survey's sample, scored with its look-alikes."""

    scorer: Scorer
    look_alikes: LookAlikes
    novelty: list[Floats]
    scores: list[Scores]
    reach: Reach
    strangeness: float
    """In standard deviations: how much further from the controls its usual place lies than theirs do."""


def _for_views(work: Callable[..., Any], jobs: Sequence[Any], idle: Idle) -> list[Any]:
    """A lone tile is done in this thread, so that its own work can be shared out."""
    idle()
    return list(thread_map(work, jobs, idle if len(jobs) > 1 else None))


def _described(survey: Survey, describer: Describer, idle: Idle) -> list[list[Layer]]:
    return _for_views(partial(describer, survey.context), survey.views, idle)


def _gathered(
    surveys: Sequence[Survey], describer: Describer, described: list[list[list[Layer]]], are_controls: bool
) -> OrdinaryPlaces:
    megapixels = sum(np.count_nonzero(view.valid) for survey in surveys for view in survey.views) / 1e6
    count = int(min(PLACES * max(len(surveys), megapixels), 4 * PLACES)) // len(surveys)
    places, vectors = [], []
    for survey, tiles in zip(surveys, described, strict=True):
        # Half are drawn by area, so that the bare ground has look-alikes too.
        drawn = survey.trimmed(survey.structure.draw(count, 0.5), is_control=are_controls)
        for view, layers, cells in zip(survey.views, tiles, drawn, strict=True):
            box, pixels = described_box(view), GRID * cells + (view.tile.box.top, view.tile.box.left)
            places.append(np.c_[np.full(len(cells), survey.source.checksum), pixels])
            vectors.append([layer.at(pixels - (box.top, box.left)) for layer in layers])
    joined = np.concatenate(places)
    order = np.lexsort((joined[:, 1], joined[:, 0]))
    banks = thread_map(lambda layer: Bank.of(np.concatenate(layer)[order]), list(zip(*vectors, strict=True)))
    return OrdinaryPlaces(describer, tuple(banks), joined[order])


def _distances(
    survey: Survey, ordinary: OrdinaryPlaces, described: list[list[Layer]], source: Source, idle: Idle
) -> list[Floats]:
    jobs = list(zip(survey.views, described, strict=True))
    return _for_views(lambda job: ordinary.distances(survey.context, job[0], job[1], source), jobs, idle)


def _usual(survey: Survey, distances: list[Floats]) -> Usual:
    return Usual.of(distances, survey.structure.draw())


def _compared(
    survey: Survey,
    ordinary: OrdinaryPlaces,
    distances: list[Floats],
    usual: Usual,
    level: float,
    has_controls: bool,
    *,
    with_network: float = 2.0,
    with_small_atoms: float = 0.8,
    controls_gain: float = 1.5,
    shoulders: tuple[float, float] = (0.05, 0.15),
) -> Compared:
    """Novelty has the weight `with_network` or `with_small_atoms` beside what is striking. It gains where the
    places that it is measured from are known to be ordinary. Faults may then be common, and fill more of the
    image: the second of the `shoulders`, and not the first."""
    own = _usual(survey, distances)
    weight = controls_gain**has_controls * (with_network if ordinary.describer.network else with_small_atoms)
    look_alikes = LookAlikes.weighed(
        ordinary, survey.source, own.beside(usual), weight, distances, survey.views, shoulders[has_controls]
    )
    novelty = [look_alikes.novelty(view, maps) for view, maps in zip(survey.views, distances, strict=True)]
    scorer = replace(survey.scorer, level=max(level, survey.level), explains=survey.is_explained)
    rows = zip(survey.views, novelty, survey.scores, strict=True)
    scores = [scorer.with_novelty(replace(view, novelty=values), striking) for view, values, striking in rows]
    reach = Reach.of([part.total for part in scores], survey.context.step, survey.structure)
    strangeness = float(np.mean((own.median - usual.median) / usual.spread))
    return Compared(scorer, look_alikes, novelty, scores, reach, strangeness)


def learn_normal(
    surveys: Sequence[Survey], describer: Describer, idle: Idle, *, are_controls: bool
) -> tuple[Normal, list[Compared]]:
    """Each of several images is scored against the others, and a lone one against its own distant places."""
    described = [_described(survey, describer, idle) for survey in surveys]
    ordinary, sources = _gathered(surveys, describer, described, are_controls), [x.source for x in surveys]
    if len({source.checksum for source in sources}) > 1:
        sources = [source._replace(radius=np.inf) for source in sources]
    rows = zip(surveys, described, sources, strict=True)
    distances = [_distances(survey, ordinary, layers, source, idle) for survey, layers, source in rows]
    usual = Usual._make(np.median(list(map(_usual, surveys, distances)), axis=0))
    level = float(np.median([survey.level for survey in surveys]))
    compared = [
        _compared(x, ordinary, maps, usual, level, are_controls) for x, maps in zip(surveys, distances, strict=True)
    ]
    reach = Reach._make(np.median([part.reach for part in compared], axis=0).tolist())
    return Normal(ordinary, usual, level, reach, surveys[0].checksum if len(surveys) == 1 else None), compared


def compare(survey: Survey, normal: Normal, idle: Idle) -> Compared:
    """Beside controls, a look-alike in the searched image excuses nothing."""
    described = _described(survey, normal.ordinary.describer, idle)
    distances = _distances(survey, normal.ordinary, described, survey.source, idle)
    return _compared(survey, normal.ordinary, distances, normal.usual, normal.level, True)
