"""From the events that a person judged or named to rows of features."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import offsets_within
from napari_rosecdl.detection.arrays.filters import values_at
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.features.network.tokens import STEP as TOKEN_STEP
from napari_rosecdl.detection.lessons.description import Description, Usual, event_features
from napari_rosecdl.detection.lessons.marks import ACCEPTED, ADDED, ORDINARY, UNJUDGED, Marks
from napari_rosecdl.engine.kernel import Bools, Floats, Ints


class Examples(NamedTuple):
    """One row for each place."""

    features: Floats
    tokens: Floats
    ratio: Floats
    """The score with no lesson, over its threshold."""
    verdict: Ints
    event: Ints
    """The same for the places of one event. Each ordinary place has its own."""
    source: Ints
    """The number of its review."""

    def thinned(self, n_ordinary: int) -> Examples:
        is_ordinary = self.verdict == ORDINARY
        kept = np.r_[
            np.flatnonzero(~is_ordinary), scatter(np.arange(len(is_ordinary))[None], is_ordinary[None], n_ordinary)
        ]
        return Examples._make(column[kept] for column in self)

    @classmethod
    def join(cls, parts: Sequence[Examples]) -> Examples:
        first = np.cumsum([0, *(part.event.max(initial=-1) + 1 for part in parts)])
        renumbered = [part._replace(event=part.event + start) for part, start in zip(parts, first, strict=False)]
        return cls._make(map(np.concatenate, zip(*renumbered, strict=True)))


class EventFeatures(NamedTuple):
    """One row for each event, to learn the names from."""

    rows: Floats
    names: NDArray[np.object_]


def _outline(tile: Description, place: Ints, bounds: Ints) -> Ints:
    """The cells in an event's box that score much as it does."""
    score, step = tile.rarity[0], tile.step
    centre = np.minimum((place + step // 2) // step, np.subtract(score.shape, 1))
    corner = np.maximum(-(-bounds[::2] // step), 0)
    window = score[corner[0] : max(-(-bounds[1] // step), 0), corner[1] : max(-(-bounds[3] // step), 0)]
    return np.unique(np.r_[[centre], corner + np.argwhere(window >= tile.extent * score[*centre])], axis=0)


def _disc(tile: Description, place: Ints, radius: float) -> Ints:
    offsets, step = offsets_within(max(int(radius), 1), tile.ndim), tile.step
    cells = (place + step // 2) // step + offsets[np.hypot(*offsets.T) <= max(radius, 1)]
    return np.unique(np.clip(cells, 0, np.subtract(tile.valid.shape, 1)), axis=0)


def _outlines(tile: Description, marks: Marks, click_size: float = 0.5) -> list[Ints]:
    """Each event's cells. A click has no outline, and gets a disc of `click_size` times the accepted events' radius."""
    outlines = [_outline(tile, *mark) for mark in zip(marks.places[:, 1:], marks.bounds, strict=True)]
    sizes = [len(cells) for cells, verdict in zip(outlines, marks.verdict, strict=True) if verdict == ACCEPTED]
    ball = (2, np.pi)[tile.ndim - 1]  # the size of one of radius 1
    radius = click_size * (float(np.median(sizes or [0])) / ball) ** (1 / tile.ndim)
    for n in np.flatnonzero(marks.verdict == ADDED):
        outlines[n] = _disc(tile, marks.places[n, 1:], radius)
    return outlines


def _is_ordinary(tile: Description, outlines: Sequence[Ints], verdicts: Ints, margin: float = 0.35) -> Bools:
    """The cells clear of all events: by `margin` times its width for an accepted one, as its outline is a guess."""
    free = tile.valid.copy()
    for cells, verdict in zip(outlines, verdicts, strict=True):
        rim = max(2, margin * len(cells) ** (1 / tile.ndim) * (verdict >= ACCEPTED))
        low = np.maximum(cells.min(axis=0) - int(rim), 0)
        window = free[*map(slice, low, cells.max(axis=0) + int(rim) + 1)]
        outside = np.ones(window.shape, bool)
        outside[*(cells - low).T] = False
        window &= ndimage.distance_transform_edt(outside) > rim
    return free


def draw_examples(
    tile: Description,
    usual: Usual,
    marks: Marks,
    own: Bools,
    source: int,
    n_ordinary: int,
    name_size: int,
    rng: np.random.Generator,
    per_event: int = 12,
    max_unjudged: int = 30,
    n_nameless: int = 30,
) -> tuple[Examples, EventFeatures]:
    """Draw `per_event` places from each event, as more would be too alike, and ordinary places between them.

    `n_nameless` ordinary places join the examples of the names, so that what is like no named event gets none.
    """
    features, step = usual.features(tile), tile.step
    ratio = tile.rarity[0]
    outlines = _outlines(tile, marks)
    ordinary = np.argwhere(_is_ordinary(tile, outlines, marks.verdict))
    if len(ordinary):
        # Favour high scores: those are the places to be told from events.
        chance = 1 + 0.3 * np.square(ratio[*ordinary.T] / (ratio[*ordinary.T].mean() + 1e-6), dtype=float)
        ordinary = ordinary[rng.choice(len(ordinary), n_ordinary, p=chance / chance.sum())]
    unjudged = rng.permutation(np.flatnonzero(own & (marks.verdict == UNJUDGED)))[:max_unjudged]
    chosen = np.r_[np.flatnonzero(own & (marks.verdict != UNJUDGED)), unjudged]
    kept = [n for n in chosen if tile.valid[*outlines[n].T].any()]
    drawn = [rng.permutation(outlines[n][tile.valid[*outlines[n].T]])[:per_event] for n in kept]
    counts, cells = [*map(len, drawn), *[1] * len(ordinary)], np.concatenate([*drawn, ordinary])
    tokens: Floats = np.zeros((len(cells), 0), np.float32)
    if tile.tokens is not None and usual.token is not None:
        tokens = np.stack([values_at(values, TOKEN_STEP, cells * step) for values in tile.tokens], axis=1) - usual.token
    verdicts = np.repeat(np.r_[marks.verdict[kept], [ORDINARY] * len(ordinary)].astype(np.int64), counts)
    event, sources = np.repeat(np.arange(len(counts)), counts), np.full(len(cells), source)
    examples = Examples(features[*cells.T], tokens, ratio[*cells.T], verdicts, event, sources)
    places = np.r_[marks.places[own, 1:], ordinary[:n_nameless] * step]
    names = np.r_[marks.name[own], np.full(len(ordinary[:n_nameless]), "", object)]
    return examples, EventFeatures(event_features(tile, features, places, name_size), names)
