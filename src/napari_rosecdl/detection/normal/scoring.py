"""One score from all the cues: each is calibrated on the data being searched, weighed, and added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, product
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.arrays.filters import enlarge, values_at
from napari_rosecdl.detection.dictionary.matching import look_alikes
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.descriptors import GRID
from napari_rosecdl.detection.features.feature import CueMap, Witness, add_softened, squared_deviations
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.normal.calibration import Calibration, calm_edges
from napari_rosecdl.detection.normal.registry import CUES
from napari_rosecdl.detection.normal.threshold import FLOOR
from napari_rosecdl.detection.normal.weights import Evidence, weigh
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import thread_map

CEILING = 17.0
"""In standard deviations. Beyond it an odd cycle counts by its logarithm, so that a one-off still ranks above a kind
that recurs, however unlike the usual cycle that kind is."""
CUE_NAMES = (*dict.fromkeys(cue.reported_as or name for name, cue in CUES.items()), "missing", "hit")


class Scale(NamedTuple):
    """One of a cue's maps, and how to read it."""

    witness: str
    step: int
    calibration: Calibration | None
    weights: tuple[float, float]
    """Of values above the usual, and below it."""
    stands_alone: bool
    is_one_off: bool

    @property
    def cue(self) -> str:
        return CUES[self.witness].reported_as or self.witness


class Scores(NamedTuple):
    total: Floats
    """On the score's grid."""
    parts: list[Floats]
    """What each scale adds, on its own grid."""
    normal: Ints
    """`(n, 2)`: the centres of what looks like a pattern that a person declared normal."""
    is_novel: Bools | None = None
    """Where only the lack of look-alikes can make an event."""


@dataclass(frozen=True, eq=False)
class Scorer:
    context: Context
    witnesses: dict[str, Witness]
    scales: list[Scale]
    level: float = field(default=1.0, kw_only=True)
    """How striking ordinary structure is, in standard deviations."""
    loud: float = field(default=1e6, kw_only=True)
    """Beyond so many of them, what is striking counts by its logarithm beside what is novel."""

    def __call__(self, view: View) -> Scores:
        if not view.valid.any():
            blank = [np.zeros_like(view.valid[:: scale.step, :: scale.step], np.float32) for scale in self.scales]
            return self.combine(view, blank)
        return self.combine(view, self.deviations(Inputs(self.context, view.cleaned())))

    def deviations(self, tile: Inputs) -> list[Floats]:
        """The map of each scale, in standard deviations."""
        return [values for name in self.witnesses for values in self.deviations_of(name, tile)]

    def deviations_of(self, witness: str, tile: Inputs) -> list[Floats]:
        scales = [scale for scale in self.scales if scale.witness == witness]
        pairs = zip(scales, self.witnesses[witness](tile), strict=True)
        return [_standardised(scale.calibration, found, tile.view.valid) for scale, found in pairs]

    def combine(self, view: View, deviations: Sequence[Floats]) -> Scores:
        return self.with_novelty(view, self.striking(view, deviations))

    def striking(self, view: View, deviations: Sequence[Floats]) -> Scores:
        """The score with no regard to look-alikes."""
        (total, parts), normal = self.summed(view.valid, deviations), self._normal_places(view)
        if (
            self.context.dictionary.order > FULL_ORDER
            and not self.context.dictionary.has_objects
            and min(total.shape) >= 8
        ):
            calm_edges(total, self.context.dictionary.length // 2 // self.context.step)
        return Scores(total * self.judged(view, normal), parts, normal)

    def with_novelty(self, view: View, striking: Scores) -> Scores:
        if view.novelty is None:
            return striking
        novelty = enlarge(view.novelty.astype(np.float32), GRID // self.context.step, striking.total.shape)
        # Where ordinary edges and cells are striking too, the score is brought down to their level. It then counts for
        # that much less again, since what it ranks first there is only the loudest of them.
        own = np.arcsinh(striking.total / np.float32(self.loud * self.level)) * np.float32(self.loud / self.level)
        total, is_novel = np.maximum(own + novelty, 0), own < FLOOR
        return striking._replace(total=total * self.judged(view, striking.normal), is_novel=is_novel)

    def summed(self, valid: Bools, deviations: Sequence[Floats]) -> tuple[Floats, list[Floats]]:
        """The maps that compete make one weighted sum. Those that stand alone join it in quadrature."""
        finest = self.context.step
        grid = valid[::finest, ::finest]
        parts: list[Floats] = []
        alone: list[Floats | float] = [0.0, 0.0]
        sums: dict[int, Floats] = {}
        for scale, values in zip(self.scales, deviations, strict=True):
            above, below = np.array(scale.weights, np.float32)
            if scale.stands_alone:
                parts.append(above * np.maximum(values, 0))
                alone[scale.is_one_off] += enlarge(np.square(parts[-1]), scale.step // finest, grid.shape)
            else:
                if scale.step not in sums:
                    sums[scale.step] = np.zeros_like(values, np.float32, "C")
                parts.append(add_softened(sums[scale.step], values, above, below))
        step = max(sums)
        total = sums[step]
        while (step := step // 2) >= finest:
            total = enlarge(total, 2, valid[::step, ::step].shape) + sums.get(step, 0)
        total = np.sqrt(np.maximum(squared_deviations(total), 0) + alone[0])
        if self.context.period:
            total = np.minimum(total, CEILING * (1 + np.log(np.maximum(total / CEILING, 1)) / 4))
        if self.context.dictionary.is_signal:
            total = np.sqrt(np.square(total) + alone[1])
        return total, parts

    def judged(self, view: View, normal: Ints) -> Bools:
        """The cells of the score's grid that may hold an event."""
        grid = view.valid[:: self.context.step, :: self.context.step]
        return grid & ~self._around(normal, view.valid.shape) if len(normal) else grid

    def strongest(self, scores: Scores, cells: Ints) -> list[str]:
        """The cue that adds most to the score at each of these cells of its grid."""
        places = cells * self.context.step
        shares = [values_at(part, scale.step, places) for scale, part in zip(self.scales, scores.parts, strict=True)]
        cues = np.array([scale.cue for scale in self.scales], object)[np.argmax(shares, axis=0)]
        return list(cues if scores.is_novel is None else np.where(scores.is_novel[*cells.T], "novelty", cues))

    def _normal_places(self, view: View) -> Ints:
        dictionary, encoder = self.context.dictionary, view.encoder
        found = [
            look_alikes(view, atom[None], encoder.lam / 2, dictionary, encoder).index
            for atom in dictionary.atoms[len(dictionary.atoms) - dictionary.taught :]
        ]
        return np.concatenate([np.empty((0, 3), np.int64), *found])[:, 1:] + np.array(dictionary.size) // 2

    def _around(self, places: Ints, shape: tuple[int, ...]) -> Bools:
        """Their atom alone would leave the cues that do not use the residual."""
        size = np.array(self.context.dictionary.size)
        near = draw_bumps(shape, self.context.step, places, size / 3, np.ones(len(places)))
        return near > self.context.usage.blend(dense=0.3, isolated=0.15)


def _standardised(calibration: Calibration | None, found: CueMap, valid: Bools) -> Floats:
    return found.values if calibration is None else calibration.standardise(found, valid)


def calibrate(sample: Sequence[Inputs]) -> tuple[Scorer, list[list[Floats]]]:
    """The scorer for data like this sample, and the deviations of the sample's own tiles."""
    context, valid = sample[0].context, [tile.view.valid for tile in sample]
    trusted = [name for name, cue in CUES.items() if cue.weight(context)]
    studied = thread_map(lambda name: CUES[name].study(sample), trusted)
    witnesses = {name: witness for name, witness in zip(trusted, studied, strict=True) if witness is not None}
    # Each witness and tile is a job, so that a lone tile keeps all threads busy too.
    jobs = product(sample, witnesses)
    testimony = [*chain.from_iterable(thread_map(lambda job: [(job[1], x) for x in witnesses[job[1]](job[0])], jobs))]
    count = len(testimony) // len(sample)
    names, maps = [name for name, _ in testimony[:count]], [found for _, found in testimony]

    def study(n: int) -> tuple[Calibration | None, list[Floats], Evidence]:
        calibration = Calibration.of(maps[n::count], sample)
        deviations = [_standardised(calibration, *pair) for pair in zip(maps[n::count], valid, strict=True)]
        return calibration, deviations, Evidence.of(maps[n], deviations)

    calibrations, deviations, evidence = zip(*thread_map(study, range(count)), strict=True)
    weights = weigh(context, [CUES[name] for name in names], maps[:count], evidence)
    scales = [
        Scale(name, found.step, calibration, (above, below), found.stands_alone, found.is_one_off)
        for (name, found), calibration, (above, below) in zip(
            testimony[:count], calibrations, weights.tolist(), strict=True
        )
    ]
    # A witness that has earned no weight is spared the other tiles.
    heard = {name: witnesses[name] for name in compress(names, weights.sum(axis=1))}
    kept = [name in heard for name in names]
    by_tile = zip(*compress(deviations, kept), strict=True)
    return Scorer(context, heard, list(compress(scales, kept))), [list(maps) for maps in by_tile]
