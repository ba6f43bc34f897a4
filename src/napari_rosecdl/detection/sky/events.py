"""Hits and trails as events. They come with their own outlines, and take the place of the score's peaks on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.box import Box, Size
from napari_rosecdl.detection.arrays.components import components
from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.normal.scoring import CUE_NAMES
from napari_rosecdl.detection.regions.merging import Events, Owners
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile
from napari_rosecdl.detection.sky.trails.following import SURE
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

NEAR = 3
"""In pixels: a peak of the score this close to a hit or to a trail's edge is theirs."""
LONGEST_TRACK = 250
"""In pixels: a shorter line that is mostly made of hits is one particle's track."""
ON_TRAIL = 5
"""A hit on a trail is a thing of its own if it is this many times as bright."""
PIECES = (10, 5)
"""Hits of so many pixels, and so few apart, are one thing that a star or a blunt corner has cut."""
CORE = 0.3
"""A hit is marked near the middle of those pixels that have this share of its highest."""
_PLANES_APART = 10_000


class Drawn(NamedTuple):
    """The hits and trails in one tile's core, with the rank and the score of their events."""

    pixels: Ints
    rank: Ints
    score: Floats
    trails: list[tuple[Trail, int, float]]

    def outlines(self, core: Box) -> Iterator[tuple[tuple[Ints, ...], Ints | int, Floats]]:
        """Indices into the core, with their ranks and scores. A trail's score falls to half at its edge."""
        corner = np.array([core.top, core.left])
        yield tuple((self.pixels - corner).T), self.rank, self.score
        for trail, rank, score in self.trails:
            pixels = trail.pixels(core)
            share = 0.5 ** np.square(trail.distance(pixels.astype(float)) / trail.reach)
            yield tuple((pixels - corner).T), rank, score * share


class Findings(NamedTuple):
    places: Ints
    """`(n, 3)`: the plane, row and column of every pixel of the hits."""
    tile: Ints
    hit: Ints
    hits: Events
    trails: list[tuple[int, Trail]]
    """With their planes."""

    @classmethod
    def of(cls, tiles: list[Tile], scored: list[ScoredTile], trails: dict[int, list[Trail]], reach: float) -> Findings:
        """Scores are strengths as yet: 1 is sure. What lies within `reach` of a normal place is left out."""
        places, tile, strength, height = _hit_pixels(tiles, scored)
        normal = [_in_data(part.normal, box) for part, (_, box) in zip(scored, tiles, strict=True)]
        taught, kept, lines = np.concatenate(normal), np.ones(len(places), bool), []
        for plane, trail in ((plane, trail) for plane, found in trails.items() for trail in found):
            on_it = _on(trail, plane, places, 1)
            covered = np.unique(np.rint(places[on_it & (strength >= 1), 1:] @ trail.axes[0] / 2))
            if trail.length > LONGEST_TRACK or len(covered) < trail.length / 4:
                kept &= ~on_it | (height > ON_TRAIL * trail.height) | (trail.strength < SURE)
                if _on(trail, plane, taught, NEAR).sum() < trail.length / reach / 8:
                    lines.append((plane, trail))
        if len(taught):
            hit = _touching(places)
            kept &= ~np.isin(hit, hit[_near(places, taught, reach)])
        hit = _touching(places[kept])
        return cls(places[kept], tile[kept], hit, _hit_events(places[kept], hit, strength[kept], height[kept]), lines)

    def claim(self, events: Events, least: float) -> Bools:
        """The events that lie on a finding of at least this strength."""
        peaks = np.c_[events.plane, events.peak]
        claimed = _near(peaks, self.places[self.hits.score[self.hit] >= least], NEAR)
        for plane, trail in self.trails:
            if trail.strength >= least * SURE:
                claimed |= _on(trail, plane, peaks, NEAR + trail.width)
        return claimed


def _in_data(pixels: Ints, box: Box) -> Ints:
    return np.c_[np.full(len(pixels), box.plane), pixels + np.array([box.top, box.left])]


def _hit_pixels(tiles: list[Tile], scored: list[ScoredTile]) -> tuple[Ints, Ints, Floats, Floats]:
    rows = []
    for i, ((core, box), part) in enumerate(zip(tiles, scored, strict=True)):
        pixels, strength, height = part.coded.blemishes.hits
        places = _in_data(pixels, box)
        own = ((places[:, 1:] >= (core.top, core.left)) & (places[:, 1:] < (core.bottom, core.right))).all(axis=1)
        rows.append((places[own], np.full(own.sum(), i), strength[own], height[own]))
    places, tile, strength, height = map(np.concatenate, zip(*rows, strict=True))
    return places, tile, strength, height


def _tree(places: Ints) -> KDTree:
    return KDTree(places * (_PLANES_APART, 1, 1))


def _near(places: Ints, others: Ints, reach: float) -> Bools:
    return np.isfinite(_tree(others).query(places * (_PLANES_APART, 1, 1), distance_upper_bound=reach + 0.01)[0])


def _on(trail: Trail, plane: int, places: Ints, margin: float) -> Bools:
    is_on: Bools = places[:, 0] == plane
    is_on[is_on] = trail.distance(places[is_on, 1:].astype(float)) <= trail.reach + margin
    return is_on


def _touching(places: Ints) -> Ints:
    """Each pixel's hit."""
    pairs = _tree(places).query_pairs(1.5, output_type="ndarray")
    piece = components(pairs, len(places))
    large = np.flatnonzero(np.bincount(piece)[piece] >= PIECES[0])
    bridges = large[_tree(places[large]).query_pairs(PIECES[1], output_type="ndarray")]
    return components(np.r_[pairs, bridges], len(places))


def _hit_events(places: Ints, hit: Ints, strength: Floats, height: Floats) -> Events:
    order, area = np.argsort(hit, kind="stable"), np.bincount(hit)
    first = np.cumsum(area) - area
    low, high = (extreme.reduceat(places[order], first) for extreme in (np.minimum, np.maximum))
    is_core = height >= np.maximum.reduceat(np.minimum(height, CORE * height)[order], first)[hit]
    centre = np.stack([np.bincount(hit, is_core * along) / np.bincount(hit, is_core) for along in places.T], axis=1)
    middle = places[np.lexsort((np.square(places - centre[hit]).sum(axis=1), ~is_core, hit))[first]]
    bounds = np.c_[low[:, 1], high[:, 1] + 1, low[:, 2], high[:, 2] + 1]
    score, cue = np.maximum.reduceat(strength[order], first), np.full(len(area), CUE_NAMES.index("hit"))
    return Events(low[:, 0], middle[:, 1:], score, area, bounds, cue, np.full((len(area), 5), np.nan), 0 * cue, [])


def _trail_event(plane: int, trail: Trail, shape: Size) -> Events:
    ends = np.clip(
        sorted([trail.start, trail.stop], key=lambda end: end[np.abs(trail.axes[0]).argmax()]), 0, np.subtract(shape, 1)
    )
    pixels = trail.pixels(Box(plane, 0, shape[0], 0, shape[1]))
    (top, left), (bottom, right) = pixels.min(axis=0), pixels.max(axis=0) + 1
    row = plane, np.rint(ends.mean(axis=0)).astype(np.int64), np.float32(trail.strength / SURE), len(pixels)
    rest = (top, bottom, left, right), CUE_NAMES.index("line"), (*ends.ravel(), trail.width), 0
    return Events._make([*(np.array([value]) for value in (*row, *rest)), []])


def _standing(events: Events, findings: Findings, threshold: float) -> Bools:
    """Which of the events, the hits and the trails keep their rows, so that nothing has two."""
    is_shown = events.score >= threshold
    is_kept = ~findings.claim(events, 1) & (is_shown | ~findings.claim(events, 0))
    # A doubtful hit gives way to an event that is shown already.
    doubled = findings.hit[_near(findings.places, np.c_[events.plane, events.peak][is_kept & is_shown], NEAR)]
    return np.r_[is_kept, ~np.isin(np.arange(len(findings.hits.score)), doubled), np.ones(len(findings.trails), bool)]


def _drawn(findings: Findings, rank: Ints, score: Floats, tiles: Sequence[Tile]) -> list[Drawn]:
    """`rank` is that of each hit and then of each trail, or -1, and `score` is by rank."""
    of_pixel, of_trail = rank[findings.hit], rank[len(findings.hits.score) :].tolist()
    lines = [(plane, trail, n, float(score[n])) for (plane, trail), n in zip(findings.trails, of_trail, strict=True)]
    drawn = []
    for i, (core, _) in enumerate(tiles):
        own = slice(*np.searchsorted(findings.tile, [i, i + 1]))
        pixels, ranks = (column[of_pixel[own] >= 0] for column in (findings.places[own, 1:], of_pixel[own]))
        drawn.append(Drawn(pixels, ranks, score[ranks], [line[1:] for line in lines if line[0] == core.plane]))
    return drawn


def with_findings(
    events: Events, findings: Findings, threshold: float, tiles: Sequence[Tile], shape: Size
) -> tuple[Events, list[Drawn]]:
    """All events, strongest first. A finding that is just sure scores the threshold, so that one slider serves all."""
    just_sure = np.nextafter(np.float32(threshold), np.inf, dtype="f")
    found = [findings.hits, *(_trail_event(*trail, shape) for trail in findings.trails)]
    parts = [events, *(part._replace(score=part.score * just_sure) for part in found)]
    columns = [np.concatenate(column) for column in zip(*(part[:-1] for part in parts), strict=True)]
    score, kept = np.concatenate([part.score for part in parts]), np.flatnonzero(_standing(events, findings, threshold))
    order = kept[np.argsort(-score[kept], kind="stable")]
    # The last entry is for the basins that have no event.
    rank = np.full(len(score) + 1, -1)
    rank[order] = np.arange(len(order))
    owners = [Owners(peak, rank[event]) for peak, event in events.owners]
    merged = Events._make([*(column[order] for column in columns), owners])
    return merged, _drawn(findings, rank[len(events.score) : -1], merged.score, tiles)
