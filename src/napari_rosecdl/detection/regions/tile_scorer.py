"""The work on one tile: code it, score it, and keep only its codes and its peaks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder, View
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.normal.look_alikes import LookAlikes
from napari_rosecdl.detection.normal.scoring import Scorer, Scores
from napari_rosecdl.detection.normal.threshold import count_peaks
from napari_rosecdl.detection.regions.basins import Basins, describe_basins, label_basins
from napari_rosecdl.detection.regions.regions import Columns
from napari_rosecdl.engine.kernel import Floats, Ints

Measure = Callable[[Context, View, Ints], NDArray[Any]]
"""One value for each of `(n, 2)` pixels of a view."""


class Edge(NamedTuple):
    """The places above the floor along one side of a tile, by which basins join across a seam."""

    at: Ints
    label: Ints
    score: Floats


class ScoredTile(NamedTuple):
    coded: Coded
    basins: Basins
    cue: NDArray[np.object_]
    columns: Columns
    """Like `cue`, with one row for each basin."""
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
    measures: dict[str, Measure] = field(default_factory=dict, kw_only=True)
    """Further columns of the events, each taken at the peaks."""

    @property
    def step(self) -> int:
        return self.coder.dictionary.score_step

    def core_on_grid(self, tile: Tile) -> tuple[slice, ...]:
        return tuple(slice(side.start // self.step, -(-side.stop // self.step)) for side in tile.core.within(tile.box))

    def __call__(self, piece: Planes, tile: Tile) -> ScoredTile:
        view = self.coder.open(piece, tile)
        if self.look_alikes is not None and view.valid.any():
            view = replace(view, novelty=self.look_alikes(self.scorer.context, view.cleaned()))
        return self.peaks(view, self.scorer(view))

    def peaks(self, view: View, scores: Scores) -> ScoredTile:
        core = self.core_on_grid(view.tile)
        score = scores.total[core]
        labels, peak = label_basins(score)
        sides: tuple[Any, ...] = (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1])
        places = [np.flatnonzero(labels[side] >= 0) for side in sides]
        edges = tuple(Edge(at, labels[side][at], score[side][at]) for at, side in zip(places, sides, strict=True))
        in_box = peak + np.array([core[0].start, core[1].start])
        basins = describe_basins(score, labels, peak, self.scorer.extent)
        cues = self._cues(view, self.scorer.strongest(scores, in_box), in_box)
        columns = {name: at(self.scorer.context, view, in_box * self.step) for name, at in self.measures.items()}
        return ScoredTile(view.coded, basins, cues, columns, edges, count_peaks(score), scores.normal)

    def _cues(self, view: View, names: list[str], peak: Ints, *, least_share: float = 0.5) -> NDArray[np.object_]:
        """Which cue raised each peak.

        If scaling a lattice's site removes `least_share` of its residual, the site is missing or too strong.
        """
        cue = np.array(names, object)
        sites = np.flatnonzero([name in self.coder.dictionary.tuning.site_cues for name in names])
        if self.scorer.context.usage.isolation < 1 and len(sites):
            gain, share = self._gains(view.cleaned(), peak[sites] * self.step)
            cue[sites[(share > least_share) & (gain < 1)]] = "missing"
            cue[sites[(share > least_share) & (gain >= 1)]] = "strength"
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
