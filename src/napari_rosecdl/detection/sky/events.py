"""Hits and trails as events. They come with their own outlines, and take the place of the score's peaks on them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.box import Box, Size, Tile
from napari_rosecdl.detection.arrays.components import components, group_bounds, group_centres
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder
from napari_rosecdl.detection.domain import Advance
from napari_rosecdl.detection.regions.columns import LINE_COLUMNS
from napari_rosecdl.detection.regions.regions import Points, Regions
from napari_rosecdl.detection.regions.tile_scorer import ScoredTile
from napari_rosecdl.detection.sky.trails.following import SURE
from napari_rosecdl.detection.sky.trails.search import find_trails
from napari_rosecdl.detection.sky.trails.trail import Trail
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

NEAR = 3
"""In pixels: a peak of the score this close to a hit or to a trail's edge is theirs."""
_PLANES_APART = 10_000


class HitsAndTrails(NamedTuple):
    hits: Regions
    """Their scores are strengths: 1 is sure."""
    trails: list[tuple[int, Trail]]
    """With their planes."""

    @property
    def _places(self) -> Ints:
        """`(n, 3)`: the plane, row and column of every pixel of the hits."""
        return np.c_[self.hits.plane[self.hits.pixels.region], self.hits.pixels.at]

    def claim(self, events: Regions, least: float) -> Bools:
        """The events that lie on a hit or a trail of at least this strength."""
        claimed = _near(peaks := events.places, self._places[self.hits.pixels.score >= least], NEAR)
        for plane, trail in self.trails:
            if trail.strength >= least * SURE:
                claimed |= _on(trail, plane, peaks, NEAR + trail.width)
        return claimed

    def added_to(self, events: Regions, threshold: float, tiles: list[Tile], shape: Size) -> Regions:
        """All events, strongest first, and nothing twice.

        A hit or a trail that is just sure scores the threshold, so that one slider serves all.
        """
        is_shown = events.score >= threshold
        is_kept = ~self.claim(events, 1) & (is_shown | ~self.claim(events, 0))
        # A doubtful hit gives way to an event that is shown already.
        doubled = self.hits.pixels.region[_near(self._places, events.places[is_kept & is_shown], NEAR)]
        is_single = ~np.isin(np.arange(len(self.hits)), doubled)
        kept = np.flatnonzero(np.r_[is_kept, is_single, np.ones(len(self.trails), bool)])
        found = Regions.join([self.hits, *(_trail_region(*trail, tiles, shape) for trail in self.trails)])
        just_sure = np.nextafter(np.float32(threshold), np.inf, dtype="f")
        pixels = found.pixels._replace(score=found.pixels.score * just_sure)
        every = Regions.join([events, replace(found, score=found.score * just_sure, pixels=pixels)])
        return every.take(kept[np.argsort(-every.score[kept], kind="stable")])


def find_hits_and_trails(
    planes: Planes, coder: TileCoder, tiles: list[Tile], scored: list[ScoredTile], advance: Advance | None
) -> HitsAndTrails:
    """Sort out which is which. What lies within half an atom of a pattern declared normal is left out."""
    units, reach = replace(coder.units, scale=coder.sign_of_light * coder.units.scale), coder.dictionary.length / 2
    trails = {} if advance is None else find_trails(planes, units, advance)
    places, tile, strength, height = _hit_pixels(tiles, scored)
    normal = [_in_data(part.normal, box) for part, (_, box) in zip(scored, tiles, strict=True)]
    taught, kept, lines = np.concatenate(normal), np.ones(len(places), bool), []
    for plane, trail in ((plane, trail) for plane, found in trails.items() for trail in found):
        on_it = _on(trail, plane, places, 1)
        covered = np.unique(np.rint(places[on_it & (strength >= 1), 1:] @ trail.axes[0] / 2))
        # A short line that is mostly made of hits is one particle's track, and no trail.
        if trail.length > 250 or len(covered) < trail.length / 4:
            # A hit on a trail is a thing of its own only if it is far brighter.
            kept &= ~on_it | (height > 5 * trail.height) | (trail.strength < SURE)
            if _on(trail, plane, taught, NEAR).sum() < trail.length / reach / 8:
                lines.append((plane, trail))
    if len(taught):
        hit = _touching(places)
        kept &= ~np.isin(hit, hit[_near(places, taught, reach)])
    return HitsAndTrails(_hit_regions(places[kept], tile[kept], strength[kept], height[kept]), lines)


def _in_data(pixels: Ints, box: Box) -> Ints:
    return np.c_[np.full(len(pixels), box.plane), pixels + np.array([box.top, box.left])]


def _hit_pixels(tiles: list[Tile], scored: list[ScoredTile]) -> tuple[Ints, Ints, Floats, Floats]:
    rows = []
    for i, ((core, box), part) in enumerate(zip(tiles, scored, strict=True)):
        pixels, strength, height = part.coded.blemishes.hits
        places = _in_data(pixels, box)
        own = core.holds(places[:, 1:])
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


def _touching(places: Ints, *, large: int = 10, gap: float = 5) -> Ints:
    """Each pixel's hit. Pieces of `large` pixels within `gap` are one thing that a star or a blunt corner has cut."""
    pairs = _tree(places).query_pairs(1.5, output_type="ndarray")
    piece = components(pairs, len(places))
    in_large = np.flatnonzero(np.bincount(piece)[piece] >= large)
    bridges = in_large[_tree(places[in_large]).query_pairs(gap, output_type="ndarray")]
    return components(np.r_[pairs, bridges], len(places))


def _hit_regions(places: Ints, tile: Ints, strength: Floats, height: Floats, *, core: float = 0.3) -> Regions:
    """A hit is marked near the middle of those pixels that have the share `core` of its highest."""
    hit = _touching(places)
    order, area = np.argsort(hit, kind="stable"), np.bincount(hit)
    first = np.cumsum(area) - area
    is_core = height >= np.maximum.reduceat(np.minimum(height, core * height)[order], first)[hit]
    centre = group_centres(hit, places, is_core)
    middle = places[np.lexsort((np.square(places - centre[hit]).sum(axis=1), ~is_core, hit))[first]]
    score, cue = np.maximum.reduceat(strength[order], first), np.full(len(area), "hit", object)
    pixels = Points(tile, places[:, 1:], hit, score[hit])
    return Regions(middle[:, 0], middle[:, 1:], score, area, group_bounds(hit, places[:, 1:]), cue, pixels=pixels)


def _trail_region(plane: int, trail: Trail, tiles: list[Tile], shape: Size) -> Regions:
    """Its score falls to half at its edge."""
    covered = {i: trail.pixels(core) for i, (core, _) in enumerate(tiles) if core.plane == plane}
    tile, at = np.repeat([*covered], [*map(len, covered.values())]), np.concatenate([*covered.values()])
    score, region = np.array([trail.strength / SURE], np.float32), np.zeros(len(at), np.int64)
    share = 0.5 ** np.square(trail.distance(at.astype(float)) / trail.reach)
    ends = sorted([trail.start, trail.stop], key=lambda end: end[np.abs(trail.axes[0]).argmax()])
    inside = np.clip(ends, 0, np.subtract(shape, 1))
    return Regions(
        plane=np.array([plane]),
        peak=np.rint(inside.mean(axis=0, keepdims=True)).astype(np.int64),
        score=score,
        area=np.array([len(at)]),
        bounds=group_bounds(region, at),
        cue=np.array(["line"], object),
        columns=dict(zip(LINE_COLUMNS, np.append(inside, trail.width).round(2)[:, None], strict=True)),
        pixels=Points(tile, at, region, score * share.astype(np.float32)),
    )
