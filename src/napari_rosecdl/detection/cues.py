"""Maps of what the dictionary leaves unexplained, each tuned to one way of being rare."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.dictionary import Dictionary
from napari_rosecdl.detection.encoding import Encoder
from napari_rosecdl.detection.filters import blur, smooth, step_for
from napari_rosecdl.detection.lines import along_lines
from napari_rosecdl.detection.measures import magnitude
from napari_rosecdl.detection.noise import NoiseModel
from napari_rosecdl.detection.tiles import View, score_step
from napari_rosecdl.engine.kernel import Floats

POOL = 1 / float(os.environ.get("POOL", 5))
"""The error is pooled over this share of an atom: one peak per pattern, and a dip between neighbours."""
LATTICE_POOL = float(os.environ.get("LP", 4.0))
"""In pixels. A lattice's atom spans several sites and its defect only one; this much averages the noise."""
SIGNAL_BAND = (1 / 80, 1 / 20)
"""Blurs, as shares of an atom, between which a signal's error counts. Drift lies below, hiss above."""
FINEST_SPOT = float(os.environ.get("FS", 2.4))
LARGEST_SPOT = 1 / 5
LINE_WIDTH = 1.5
LINE_STEP = 2


class Cue(NamedTuple):
    name: str
    values: Floats
    """`(C, h, w)` deviations of either sign, or one `(h, w)` magnitude."""
    step: int


class Misfit(NamedTuple):
    residual: Floats
    brightness: Floats | None


@dataclass(frozen=True, eq=False)
class Cues:
    dictionary: Dictionary
    encoder: Encoder
    is_varied: bool

    def misfit(self, view: View) -> Misfit:
        length = self.dictionary.length
        model = self.encoder.reconstruct(view.codes, view.valid.shape)
        residual = view.image - model
        if not view.valid.all():
            residual *= view.valid
        if self.dictionary.is_signal and self.dictionary.layout == "objects":
            residual = blur(residual, SIGNAL_BAND[0] * length) - blur(residual, max(SIGNAL_BAND[1] * length, 3))
        return Misfit(residual, blur(magnitude(model), max(1, length / 16)) if self.is_varied else None)

    def maps(self, view: View, misfit: Misfit, noise: NoiseModel) -> list[Cue]:
        dictionary, least_step = self.dictionary, score_step(self.dictionary)
        residual = noise.normalise(*misfit)
        excess = _excess_energy(residual, view)
        pool = POOL * dictionary.length
        if dictionary.layout == "lattice" and not dictionary.is_signal:
            pool = min(pool, LATTICE_POOL)
        step = max(step_for(pool), least_step)
        cues = [Cue("shape", np.sqrt(np.maximum(smooth(excess, pool, step) + 1, 0)), step)]
        if dictionary.layout != "objects":
            cues += self._spots(residual)
            cues.append(Cue("level", smooth(view.image, pool, step), step))
        if not dictionary.is_signal:
            if dictionary.layout == "objects" and self.is_varied:
                # A trail is explained all too well by a row of stars, so only separate ones may explain it.
                separate = self.encoder.reconstruct(self.encoder.separate(view.codes), view.valid.shape)
                excess = _excess_energy(noise.normalise(view.image - separate), view)
            # A harmonic mean: high only if the whole line is.
            calm = 1 / np.sqrt(np.maximum(smooth(excess, LINE_WIDTH, LINE_STEP) + 1, 0.25))
            cues.append(Cue("line", -1 / along_lines(-calm, -1.0), LINE_STEP))
        return [cue for cue in cues if cue.name not in os.environ.get("OFF", "")]

    def _spots(self, residual: Floats) -> list[Cue]:
        """Octaves of the residual itself, which find a faint blob long before its energy does."""
        cues, step = [], score_step(self.dictionary)
        sigma = FINEST_SPOT * max(1, step / 2)
        step = max(step, 2)
        level = smooth(residual, sigma, step)
        while not cues or sigma <= LARGEST_SPOT * self.dictionary.length:
            cues.append(Cue("spot", level - blur(level, 4 * sigma / step), step))
            level, sigma, step = smooth(level, 3**0.5 * sigma / step, 2), 2 * sigma, 2 * step
        return cues


def _excess_energy(residual: Floats, view: View) -> Floats:
    """Zero for noise and for missing pixels alike, so that pooling across a rim adds nothing."""
    energy = (
        np.square(residual[0]) if len(residual) == 1 else np.einsum("cyx,cyx->yx", residual, residual) / len(residual)
    )
    energy -= 1
    return energy if view.valid.all() else energy * view.valid
