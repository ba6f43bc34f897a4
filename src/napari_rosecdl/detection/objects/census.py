"""All the objects of some data, found or read tile by tile. Only their rows and their packed outlines are kept."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Box, Tile, pieces
from napari_rosecdl.detection.arrays.components import moments_of
from napari_rosecdl.detection.arrays.scatter import spread_choice
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Units, draw_sample, varies
from napari_rosecdl.detection.normal.objects import TRAITS, Described, ObjectBank, Oddness, oddness
from napari_rosecdl.detection.objects.describing import describe
from napari_rosecdl.detection.objects.given import cut_given, read_labels
from napari_rosecdl.detection.objects.measuring import measure
from napari_rosecdl.detection.outlines.outlining import Outliner, cut_labels, outliner_for, weighted_quantile
from napari_rosecdl.detection.regions.regions import Columns
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

TILE, CROP = 1024, 512
"""In pixels: of a tile's core, and of the crops on which the objects' level and size are measured."""
Report = Callable[[float], object]


class Outlines(NamedTuple):
    """The objects whose centre lies in a tile's core, numbered from 1, over its box."""

    box: Box
    packed: bytes

    @classmethod
    def of(cls, box: Box, labels: Ints) -> Outlines:
        return cls(box, zlib.compress(labels.astype(np.uint32).tobytes(), 1))

    @property
    def labels(self) -> NDArray[np.uint32]:
        return np.frombuffer(zlib.decompress(self.packed), np.uint32).reshape(self.box.shape)


Near = list[tuple[Outlines, Ints]]
"""The tiles whose objects may reach into a box, each with a value for each of its labels."""


class Counted(NamedTuple):
    outlines: Outlines
    columns: Columns
    described: Described


@dataclass(frozen=True, eq=False)
class TileCounter:
    """It outlines a tile's objects, or reads the labels that come with it."""

    units: Units
    outliner: Outliner | None
    channel_scale: Floats
    radius: float

    def __call__(self, piece: Planes, tile: Tile, given: Any) -> Counted:
        (core, box), (values, valid) = tile, piece.read(piece.whole(0))
        image = self.units.apply(values, valid)
        found = self.outliner(image, valid) if self.outliner else read_labels(given, piece, piece.whole(0))
        names = np.union1d(found, 0)
        labels: Ints = np.searchsorted(names, found)
        centres = moments_of(labels, len(names) - 1).centre
        is_kept: Bools = core.holds(np.c_[centres.imag + box.top, centres.real + box.left]) & (names > 0)
        is_kept &= np.bincount(labels[valid], minlength=len(names)) > 0
        if self.outliner:
            is_kept[cut_labels(labels, valid)] = False
        gains = (self.units.scale / self.channel_scale).astype(np.float32)[:, None, None]
        described = Described._make(x[is_kept[1:]] for x in describe(image * gains, valid, labels, self.radius))
        labels = np.where(is_kept, np.cumsum(is_kept), 0)[labels]
        columns = {"plane": np.full(is_kept.sum(), box.plane), "label": names[is_kept]} | measure(values, valid, labels)
        corner = {"y": box.top, "x": box.left}
        columns |= {name: own + corner[name[0]] for name, own in columns.items() if name[0] in corner}
        return Counted(Outlines.of(box, labels), columns, described)


def _given_radius(planes: Planes, labels: Any, cores: list[Box]) -> float:
    for core in spread_choice(cores, 64):
        names, areas = np.unique(read_labels(labels, planes, core), return_counts=True)
        if names.any():
            return float(np.sqrt(weighted_quantile(areas[names > 0], 0.5) / np.pi))
    return CROP / 32


def _count(
    planes: Planes, labels: Any, channel_scale: Floats | None, report: Report, most_tiles: int | None = None
) -> tuple[list[Counted], Floats]:
    """With the scale of the channels, which is measured unless it is given."""
    sample = draw_sample([planes], (CROP, CROP), crops=4)
    cores = [core for plane in range(len(planes)) for core in pieces(planes.whole(plane), (TILE, TILE))]
    if channel_scale is None:
        channel_scale = sample.units.balanced_scale
    outliner = outliner_for(sample) if labels is None else None
    if outliner is None and labels is None:
        return [], channel_scale
    radius = np.sqrt(outliner.area / np.pi) if outliner else _given_radius(planes, labels, cores)
    halo, cores = int(max(8 * radius, 128)), cores if most_tiles is None else spread_choice(cores, most_tiles)
    tiles = [Tile(core, core.grown(halo, halo).clipped(planes.whole(core.plane))) for core in cores]
    jobs = ((tile, None if outliner else cut_given(labels, planes, tile.box)) for tile in tiles)
    counter = TileCounter(sample.units, outliner, channel_scale, float(radius))
    return list(map_tiles(counter, planes, jobs, lambda done: report(done / len(tiles)))), channel_scale


def learn_objects(sources: Sequence[Planes], labels: Sequence[Any], idle: Report, most: int = 16) -> ObjectBank | None:
    """From a few tiles of up to `most` controls. None unless most of them have objects."""
    fields, scale = [], None
    chosen = [pair for pair in spread_choice([*zip(sources, labels, strict=True)], most) if varies(pair[0])]
    for planes, own in chosen:
        counted, scale = _count(planes, own, scale, idle, most // len(chosen))
        fields += [Described.join([part.described for part in counted])] if counted else []
    if scale is None or 2 * len(fields) <= len(chosen):
        return None
    return ObjectBank.of(fields, scale, are_given=labels[0] is not None)


@dataclass(frozen=True, eq=False)
class Census:
    columns: Columns
    """One row for each object: its `plane`, its `label` and its measurements."""
    oddness: Oddness
    outlines: list[Outlines]
    rows: list[Ints]
    """For each tile, the row of each of its labels, or -1."""

    @classmethod
    def empty(cls, channels: int) -> Census:
        nothing = np.zeros((channels, 1, 1)), np.ones((1, 1), bool), np.zeros((1, 1), int)
        columns = dict.fromkeys(("plane", "label"), np.empty(0, np.int64)) | measure(*nothing)
        described = Described(*np.empty((2, 0, len(TRAITS) + channels), np.float32))
        return cls(columns, oddness(described, None, are_controls=False), [], [])

    @classmethod
    def of(cls, planes: Planes, labels: Any, controls: ObjectBank | None, report: Report) -> Census:
        counted, scale = _count(planes, labels, controls and controls.channel_scale, report)
        if not (counted := [part for part in counted if len(part.described.values)]):
            return cls.empty(planes.channels)
        columns = {name: np.concatenate([part.columns[name] for part in counted]) for name in counted[0].columns}
        if labels is None:
            columns["label"] = np.arange(1, len(columns["label"]) + 1)
        # A label that reaches far into two tiles is seen by both. Its largest piece stands for it.
        order = np.argsort(-columns["area"], kind="stable")
        keys = np.c_[columns["plane"], columns["label"]]
        _, first, row = np.unique(keys[order], axis=0, return_index=True, return_inverse=True)
        kept, rows = order[first], row.ravel()[np.argsort(order)]
        objects = Described._make(x[kept] for x in Described.join([part.described for part in counted]))
        if controls is not None:
            objects = controls.in_own_light(objects, labels is not None)
        bank = controls or ObjectBank.of([objects], scale, labels is not None)
        by_tile = np.split(rows, np.cumsum([len(part.described.values) for part in counted[:-1]], dtype=int))
        return cls(
            {name: column[kept] for name, column in columns.items()},
            oddness(objects, bank, are_controls=controls is not None),
            [part.outlines for part in counted],
            [np.append(-1, own) for own in by_tile],
        )

    def __len__(self) -> int:
        return len(self.columns["label"])

    @cached_property
    def _tiles_of_plane(self) -> dict[int, list[int]]:
        by_plane = groupby(range(len(self.outlines)), lambda n: self.outlines[n].box.plane)
        return {plane: list(own) for plane, own in by_plane}

    def near(self, box: Box) -> Near:
        """With the row of each label."""
        own = [n for n in self._tiles_of_plane.get(box.plane, ()) if min(self.outlines[n].box.clipped(box).shape)]
        return [(self.outlines[n], self.rows[n]) for n in own]

    def label_maker(self, box: Box, names: Ints) -> Callable[[], Ints]:
        """Of an image of these names over a box. It holds only what it needs, as it may go to a cluster's worker."""
        return partial(draw, box, [(x, np.where(rows >= 0, names[rows], 0)) for x, rows in self.near(box)], 0)

    def holding(self, places: Ints, reach: int = 2) -> Ints:
        """The row of the object at each plane, row and column, or within `reach` pixels of it. Otherwise -1."""
        found = np.full(len(places), -1)
        order = np.argsort(places[:, 0], kind="stable")
        for outlines, rows in zip(self.outlines, self.rows, strict=True):
            box = outlines.box
            own = order[slice(*np.searchsorted(places[:, 0], [box.plane, box.plane + 1], sorter=order))]
            if len(own := own[box.holds(places[own, 1:])]):
                labels, at = outlines.labels, (places[own, 1:] - (box.top, box.left)).T
                nearby = ndimage.maximum_filter(labels, 2 * reach + 1)[*at] * (found[own] < 0)
                label = np.where(labels[*at], labels[*at], nearby)
                found[own[label > 0]] = rows[label[label > 0]]
        return found


def draw(box: Box, near: Near, blank: int) -> Ints:
    """The value of each pixel's object. `blank` is that of the background, and lies under all others."""
    drawn = np.full(box.shape, blank)
    for outlines, values in near:
        shared = outlines.box.clipped(box)
        target = drawn[shared.within(box)]
        np.maximum(target, values[outlines.labels[shared.within(outlines.box)]], out=target)
    return drawn
