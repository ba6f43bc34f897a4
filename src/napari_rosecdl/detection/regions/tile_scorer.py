"""The work on one tile: code it, score it, and keep only its codes and its peaks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.tiles import Tile
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder, View, score_step
from napari_rosecdl.detection.normal.look_alikes import LookAlikes
from napari_rosecdl.detection.normal.scoring import CUE_NAMES, Scorer, Scores
from napari_rosecdl.detection.normal.threshold import count_peaks
from napari_rosecdl.detection.regions.basins import Basins, describe_basins, label_basins
from napari_rosecdl.detection.signals.channels import raising_channels
from napari_rosecdl.engine.kernel import Floats, Ints

ONE_GAIN = 0.5
"""If scaling a lattice's site removes this share of its residual, the site is missing or too strong."""
OF_BRIGHTNESS = ("shape", "spot", "level", "period")
"""The cues whose events may be such sites."""


class Edge(NamedTuple):
    """The places above the floor along one side of a tile, by which basins join across a seam."""

    at: Ints
    label: Ints
    score: Floats


class ScoredTile(NamedTuple):
    coded: Coded
    basins: Basins
    cue: Ints
    channel: Ints
    edges: tuple[Edge, ...]
    """Top, bottom, left, right."""
    peak_counts: Ints
    normal: Ints
    """The places in its box that look like a pattern taught as normal."""


@dataclass(frozen=True, eq=False)
class TileScorer:
    coder: TileCoder
    scorer: Scorer
    look_alikes: LookAlikes | None = field(default=None, kw_only=True)

    @property
    def step(self) -> int:
        return score_step(self.coder.dictionary)

    def core_on_grid(self, tile: Tile) -> tuple[slice, ...]:
        return tuple(slice(side.start // self.step, -(-side.stop // self.step)) for side in tile.core.within(tile.box))

    def __call__(self, piece: Planes, tile: Tile) -> ScoredTile:
        view, coded = opened = self.coder.open(piece, tile)
        if self.look_alikes is not None and view.valid.any():
            view, coded = opened.with_novelty(self.look_alikes(self.scorer.context, view.cleaned()))
        return self.peaks(tile, view, coded, self.scorer(view))

    def peaks(self, tile: Tile, view: View, coded: Coded, scores: Scores) -> ScoredTile:
        core = self.core_on_grid(tile)
        score = scores.total[core]
        labels, peak = label_basins(score)
        sides: tuple[Any, ...] = (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1])
        places = [np.flatnonzero(labels[side] >= 0) for side in sides]
        edges = tuple(Edge(at, labels[side][at], score[side][at]) for at, side in zip(places, sides, strict=True))
        in_box = peak + np.array([core[0].start, core[1].start])
        basins = describe_basins(score, labels, peak)
        cues = self._cues(view, self.scorer.strongest(scores, in_box), in_box)
        channels = raising_channels(self.scorer.context, view, in_box[:, 1] * self.step)
        return ScoredTile(coded, basins, cues, channels, edges, count_peaks(score), scores.normal)

    def _cues(self, view: View, names: list[str], peak: Ints) -> Ints:
        """Which cue raised each peak, as an index into `CUE_NAMES`."""
        cue = np.array([CUE_NAMES.index(name) for name in names], np.int64)
        sites = np.flatnonzero([name in OF_BRIGHTNESS for name in names])
        if self.scorer.context.usage.isolation < 1 and len(sites) and not self.coder.dictionary.is_signal:
            gain, share = self._gains(view.cleaned(), peak[sites] * self.step)
            named = np.where(gain < 1, CUE_NAMES.index("missing"), CUE_NAMES.index("strength"))
            cue[sites] = np.where(share > ONE_GAIN, named, cue[sites])
        return cue

    def _gains(self, view: View, centres: Ints) -> tuple[Floats, Floats]:
        """At each place, the factor on the model that fits best, and the share of the residual that it removes."""
        length = self.coder.dictionary.length
        model = view.model()
        size = [side // 6 | 1 for side in self.coder.dictionary.size]
        places = np.pad(centres, ((0, 0), (1, 0)))
        model, residual = (
            cut_patches([x], places, size).reshape(len(places), -1)
            for x in (model, blur(view.image - model, length / 30))
        )
        weight = np.square(residual)
        along, energy = (weight * model * residual).sum(axis=1), (weight * np.square(model)).sum(axis=1) + 1e-12
        return 1 + along / energy, along**2 / energy / (np.square(weight).sum(axis=1) + 1e-12)
