"""One score from all the cues, each measured against its own bulk in the data being searched."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_rosecdl.detection.arrays.filters import enlarge
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.cues.occurrences import (
    Strengths,
    matches,
    odd_strengths,
    odd_timings,
    paint,
    usual_strengths,
)
from napari_rosecdl.detection.cues.residual import Cues
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.matching import look_alikes
from napari_rosecdl.detection.dictionary.tile_coder import View, score_step
from napari_rosecdl.detection.events.calibration import Calibration, calibrate_cue
from napari_rosecdl.detection.prepare.noise import NoiseModel, fit_noise
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.threads import thread_map

CUE_NAMES = ("shape", "spot", "level", "line", "strength", "rhythm", "missing")
LOCAL_ATOMS = (8, 20)
"""The width, in atoms, over which a cue that runs high is taken for a noisier place, not a rare one.
For an image, and for a signal, where a run of odd beats must still stand out."""
FAINTEST = 0.06
"""Of the peak of an atom at strength λ, which is about 2 % of a pattern's peak: the finest difference that counts."""
BULK_VALUES = 40_000
NOISE_VALUES = 120_000
"""The brightest bins of the noise model are rare, so it needs more values than a median does."""


@dataclass(frozen=True, eq=False)
class Scorer:
    cues: Cues
    noise: NoiseModel
    calibrations: list[Calibration]
    usual: Strengths | None

    def by_cue(self, view: View) -> dict[str, Floats]:
        """Each cue's score on the score's grid."""
        dictionary, step = self.cues.dictionary, score_step(self.cues.dictionary)
        grid = view.valid[::step, ::step].shape
        if not view.valid.any():
            return {"shape": np.zeros(grid, np.float32)}
        scores: dict[str, Floats] = {}
        for cue, bulk in zip(self.cues.maps(view, self.cues.misfit(view), self.noise), self.calibrations, strict=True):
            block = max(16, LOCAL_ATOMS[dictionary.is_signal] * dictionary.length // cue.step)
            score = enlarge(bulk.standardise(cue.values, _on_grid(view.valid, cue.step), block), cue.step // step, grid)
            scores[cue.name] = np.maximum(score, scores.get(cue.name, 0))
        if self.usual is not None:
            seen = matches(view, self.cues.encoder)
            odd = {"strength": odd_strengths} | ({"rhythm": odd_timings} if dictionary.is_signal else {})
            for name, find in odd.items():
                scores[name] = np.zeros(grid, np.float32)
                paint(scores[name], *find(seen, self.usual), *dictionary.size, step)
        if dictionary.taught:
            allowed = ~self._taught_places(view, grid, step)
            scores = {name: score * allowed for name, score in scores.items()}
        return scores

    def _taught_places(self, view: View, grid: tuple[int, ...], step: int) -> Bools:
        """Around what a person declared normal. Its atom alone would leave the cues that do not use the residual."""
        dictionary, near = self.cues.dictionary, np.zeros(grid, np.float32)
        for atom in dictionary.atoms[-dictionary.taught :]:
            found = look_alikes(view, atom[None], self.cues.encoder.lam / 2, dictionary, self.cues.encoder)
            paint(near, found.index, np.full_like(found.amplitude, 10), *dictionary.size, step)
        return near > (3 if dictionary.layout == "lattice" else 1.5)

    def combined(self, by_cue: dict[str, Floats], valid: Bools) -> Floats:
        """Cues add in quadrature, as independent evidence does."""
        score = np.sqrt(np.square(list(by_cue.values())).sum(axis=0, dtype=np.float32))
        return score * _on_grid(valid, score_step(self.cues.dictionary))


def _on_grid(valid: Bools, step: int) -> Bools:
    return np.ascontiguousarray(valid[::step, ::step])


def calibrate(views: list[View], dictionary: Dictionary, encoder: Encoder) -> Scorer:
    usual = None
    if dictionary.layout == "objects":
        usual = usual_strengths([matches(view, encoder) for view in views], len(dictionary.atoms))
    cues = Cues(dictionary, encoder, usual is not None and usual.is_varied)
    misfits = list(thread_map(cues.misfit, views))

    def pooled(maps: list[Floats], step: int, most: int) -> Floats:
        masks = [_on_grid(view.valid, step) for view in views]
        # A region thinner than the grid would leave nothing to measure.
        masks = masks if any(mask.any() for mask in masks) else [np.ones_like(mask) for mask in masks]
        return np.concatenate([scatter(x, ok, most // len(views)) for x, ok in zip(maps, masks, strict=True)], axis=-1)

    most = NOISE_VALUES if cues.grows_with_brightness else BULK_VALUES
    brightness = [misfit.brightness for misfit in misfits if misfit.brightness is not None]
    noise = fit_noise(
        pooled([misfit.residual for misfit in misfits], 1, most),
        pooled(brightness, 1, most) if brightness else None,
        FAINTEST * encoder.lam * float(np.abs(dictionary.atoms).max()),
    )
    maps = list(thread_map(lambda pair: cues.maps(*pair, noise), zip(views, misfits, strict=True)))
    calibrations = [
        calibrate_cue(same[0].name, pooled([cue.values for cue in same], same[0].step, BULK_VALUES))
        for same in zip(*maps, strict=True)
    ]
    return Scorer(cues, noise, calibrations, usual)
