"""One score from all the cues: each is calibrated on the data being searched, weighed, and added."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, product
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.bumps import draw_bumps
from napari_rosecdl.detection.arrays.filters import enlarge, local_mean, values_at
from napari_rosecdl.detection.dictionary.matching import look_alikes
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.descriptors import GRID
from napari_rosecdl.detection.features.feature import Cue, CueMap, Features, FittedCue, add_softened, squared_deviations
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.normal.calibration import Calibration, calm_edges
from napari_rosecdl.detection.normal.threshold import FLOOR
from napari_rosecdl.detection.normal.weights import Evidence, evidence_of, weigh
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import thread_map

NOVELTY_UNIT = 2
"""It brings the weighted layers back to the standard deviations of one map."""


class Scale(NamedTuple):
    """One of a cue's maps, and how to read it."""

    cue: str
    step: int
    calibration: Calibration | None
    weights: tuple[float, float]
    """Of values above the usual, and below it."""
    stands_alone: bool
    is_one_off: bool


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
    cues: dict[str, FittedCue]
    scales: list[Scale]
    level: float = field(default=1.0, kw_only=True)
    """How striking ordinary structure is, in standard deviations."""
    explains: bool = field(default=True, kw_only=True)
    """Whether the atoms explain the data so well that what is striking can be taken at its word."""

    @property
    def extent(self) -> float:
        """An event reaches down to this share of its peak. A score that counts by its logarithm has flatter peaks."""
        return 0.5 if self.explains else 0.62

    def without(self, cue: str) -> Scorer:
        if cue not in self.cues:
            return self
        cues = {name: maps for name, maps in self.cues.items() if name != cue}
        return replace(self, cues=cues, scales=[scale for scale in self.scales if scale.cue != cue])

    def __call__(self, view: View) -> Scores:
        return self.score(view, self.features(Inputs(self.context, view.cleaned())))

    def features(self, tile: Inputs) -> Features:
        """The map of each scale, and last the novelty, if look-alikes were sought."""
        valid, novelty = tile.view.valid, tile.view.novelty
        if valid.any():
            found = chain.from_iterable(cue(tile) for cue in self.cues.values())
            maps = [_standardised(scale.calibration, x, valid) for scale, x in zip(self.scales, found, strict=True)]
        else:
            maps = [np.zeros_like(valid[:: scale.step, :: scale.step], np.float32) for scale in self.scales]
        columns = [(scale.cue, values, scale.step) for scale, values in zip(self.scales, maps, strict=True)]
        return Features(columns if novelty is None else [*columns, ("novelty", novelty / NOVELTY_UNIT, GRID)])

    def score(self, view: View, features: Features) -> Scores:
        return self.with_novelty(view, self.striking(view, features.maps[: len(self.scales)]))

    def striking(self, view: View, deviations: Sequence[Floats]) -> Scores:
        """The score with no regard to look-alikes."""
        (total, parts), normal = self.summed(view.valid, deviations), self._normal_places(view)
        dictionary = self.context.dictionary
        if dictionary.order > FULL_ORDER and not dictionary.has_objects and min(total.shape) >= 8:
            calm_edges(total, dictionary.length // 2 // self.context.step)
        return Scores(total * self.judged(view, normal), parts, normal)

    def with_novelty(
        self, view: View, striking: Scores, *, loud: float = 7.0, wide: float = 12.0, cap: float = 6.0
    ) -> Scores:
        """Where the atoms explain little, what is striking counts by its logarithm beyond `loud` deviations.

        A faint thing is then rare if it is wide: the score gains its own mean over `wide` pixels, in which no place
        counts for more than `cap`, so that a small loud thing does not spread.
        """
        if view.novelty is None:
            return striking
        step, judged = self.context.step, self.judged(view, striking.normal)
        novelty = enlarge(view.novelty.astype(np.float32), GRID // step, judged.shape)
        # Where ordinary edges and cells are striking too, the score is brought down to their level. It then counts for
        # that much less again, since what it ranks first there is only the loudest of them.
        own = striking.total / np.float32(self.level)
        own = (own if self.explains else loud * np.arcsinh(own / loud)) / np.float32(self.level)
        total = np.maximum(own + novelty, 0) * judged
        if not self.explains:
            total = (total + judged * local_mean(np.minimum(total, cap), wide / step, judged)) * np.float32(0.5**0.5)
        return striking._replace(total=total, is_novel=own < FLOOR)

    def summed(self, valid: Bools, deviations: Sequence[Floats], ceiling: float = 17.0) -> tuple[Floats, list[Floats]]:
        """The maps that compete make one weighted sum. Those that stand alone join it in quadrature.

        Beyond the `ceiling` an odd cycle counts by its logarithm, so that a one-off ranks above any kind that recurs.
        """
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
            total = np.minimum(total, ceiling * (1 + np.log(np.maximum(total / ceiling, 1)) / 4))
        if any(scale.is_one_off for scale in self.scales):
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
        dictionary = self.context.dictionary
        taught = dictionary.atoms[dictionary.n_learned :]
        found = [look_alikes(view, atom[None], view.encoder.lam / 2, dictionary).index for atom in taught]
        return np.concatenate([np.empty((0, 3), np.int64), *found])[:, 1:] + np.array(dictionary.size) // 2

    def _around(self, places: Ints, shape: tuple[int, ...]) -> Bools:
        """Their atom alone would leave the cues that do not use the residual."""
        size = np.array(self.context.dictionary.size)
        near = draw_bumps(shape, self.context.step, places, size / 3, np.ones(len(places)))
        return near > self.context.usage.blend(dense=0.3, isolated=0.15)


def _standardised(calibration: Calibration | None, found: CueMap, valid: Bools) -> Floats:
    return found.values if calibration is None else calibration.standardise(found, valid)


def calibrate(sample: Sequence[Inputs], cues: Mapping[str, Cue]) -> tuple[Scorer, list[list[Floats]]]:
    """The scorer for data like this sample, and the deviations of the sample's own tiles."""
    context, valid = sample[0].context, [tile.view.valid for tile in sample]
    priors = {name: prior for name, cue in cues.items() if (prior := cue.weight(context.usage))}
    fits = thread_map(lambda name: cues[name].fit(sample), list(priors))
    fitted = {name: cue for name, cue in zip(priors, fits, strict=True) if cue is not None}
    # Each cue and tile is a job, so that a lone tile keeps all threads busy too.
    jobs = thread_map(lambda job: [(job[1], x) for x in fitted[job[1]](job[0])], product(sample, fitted))
    names, maps = zip(*chain.from_iterable(jobs), strict=True)
    count = len(maps) // len(sample)

    def measure(n: int) -> tuple[Calibration | None, list[Floats], Evidence]:
        calibration = Calibration.of(maps[n::count], sample)
        deviations = [_standardised(calibration, *pair) for pair in zip(maps[n::count], valid, strict=True)]
        return calibration, deviations, evidence_of(maps[n], deviations, context.dictionary.lattice)

    calibrations, deviations, evidence = zip(*thread_map(measure, range(count)), strict=True)
    weights = weigh(context, [priors[name] for name in names[:count]], maps[:count], evidence)
    scales = [
        Scale(name, found.step, calibration, (above, below), found.stands_alone, found.is_one_off)
        for name, found, calibration, (above, below) in zip(names, maps, calibrations, weights.tolist(), strict=False)
    ]
    # A cue that has earned no weight is spared the other tiles.
    used = {name: fitted[name] for name in compress(names, weights.sum(axis=1))}
    is_used = [scale.cue in used for scale in scales]
    by_tile = zip(*compress(deviations, is_used), strict=True)
    return Scorer(context, used, list(compress(scales, is_used))), [list(maps) for maps in by_tile]
