"""Maps of what the dictionary leaves unexplained, each tuned to one way of being rare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from napari_rosecdl.detection.arrays.filters import blur, magnitude, smooth, step_for
from napari_rosecdl.detection.arrays.lines import along_lines
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import View, score_step
from napari_rosecdl.detection.prepare.noise import NoiseModel
from napari_rosecdl.engine.kernel import Bools, Floats

POOL = 1 / 5
"""The error is pooled over this share of an atom: one peak per pattern, and a dip between neighbours."""
LATTICE_POOL = 4.0
"""In pixels. A lattice's atom spans several sites and its defect only one; this much averages the noise."""
SIGNAL_BAND = (1 / 80, 1 / 20)
"""Blurs, as shares of an atom, between which a signal's error counts. Drift lies below, hiss above."""
FINEST_SPOT = 2.4
"""In pixels. Anything smaller is as plain in the pooled error."""
SPOTS = (1 / 30, 1 / 5)
"""The range of their blurs, in atoms."""
BORDER = {"objects": 1 / 9, "texture": 1 / 9, "lattice": 1 / 24}
"""In atoms: the depth over which the residual fades towards an edge or a hole."""
LINE_WIDTH = 1.5
"""In pixels, as a blur: the thinnest lines are as wide as a star."""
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

    @property
    def grows_with_brightness(self) -> bool:
        """Whether ordinary patterns leave more error than the background: a signal's bulk shows that by itself."""
        return self.is_varied or (self.dictionary.layout == "objects" and not self.dictionary.is_signal)

    def misfit(self, view: View) -> Misfit:
        length = self.dictionary.length
        model = self.encoder.reconstruct(view.codes, view.valid.shape)
        residual = view.image - model
        _fade_borders(residual, view.valid, BORDER[self.dictionary.layout] * length)
        if self.dictionary.is_signal and self.dictionary.layout == "objects":
            residual = blur(residual, SIGNAL_BAND[0] * length) - blur(residual, max(SIGNAL_BAND[1] * length, 3))
        return Misfit(residual, blur(magnitude(model), max(1, length / 16)) if self.grows_with_brightness else None)

    def maps(self, view: View, misfit: Misfit, noise: NoiseModel) -> list[Cue]:
        dictionary, least_step = self.dictionary, score_step(self.dictionary)
        residual = noise.normalise(*misfit)
        excess = _excess_energy(residual, view)
        pool = POOL * dictionary.length
        if dictionary.layout == "lattice" and not dictionary.is_signal:
            pool = min(pool, max(LATTICE_POOL, pool / 4))
        step = max(step_for(pool), least_step)
        cues = [Cue("shape", np.sqrt(np.maximum(smooth(excess, pool, step) + 1, 0)), step)]
        if dictionary.layout != "objects":
            cues += self._spots(residual)
            cues.append(Cue("level", smooth(view.image, pool, step), step))
        # Among objects of one strength a scratch is plain from its shape, and a line would only chain neighbours.
        if not dictionary.is_signal and (dictionary.layout != "objects" or self.is_varied):
            if self.is_varied:
                # A trail is explained all too well by a row of stars, so only separate ones may explain it.
                separate = self.encoder.reconstruct(self.encoder.separate(view.codes), view.valid.shape)
                excess = _excess_energy(noise.normalise(view.image - separate), view)
            # A harmonic mean: high only if the whole line is. Bright stars line up by chance, so more is asked there.
            calm = 1 / np.sqrt(np.maximum(smooth(excess, LINE_WIDTH, LINE_STEP) + 1, 0.25))
            cues.append(Cue("line", -1 / along_lines(-calm, -1.0, stretches=4 if self.is_varied else 2), LINE_STEP))
        return cues

    def _spots(self, residual: Floats) -> list[Cue]:
        """Octaves of the residual itself, which find a faint blob long before its energy does."""
        cues: list[Cue] = []
        step = score_step(self.dictionary)
        sigma = max(FINEST_SPOT * max(1, step / 2), SPOTS[0] * self.dictionary.length)
        step = max(step, 2)
        level = smooth(residual, sigma, step)
        while not cues or sigma <= SPOTS[1] * self.dictionary.length:
            cues.append(Cue("spot", level - blur(level, 4 * sigma / step), step))
            level, sigma, step = smooth(level, 3**0.5 * sigma / step, 2), 2 * sigma, 2 * step
        return cues


def _fade_borders(residual: Floats, valid: Bools, width: float) -> None:
    """A pattern that is cut is coded less surely, so the residual counts for less just beside the cut."""
    if valid.all():
        for lines in (residual.swapaxes(1, 2),) if len(valid) == 1 else (residual, residual.swapaxes(1, 2)):
            depth = min(int(2 * width) + 1, lines.shape[1] // 2)
            ramp = (2 * ndtr((np.arange(depth, dtype=np.float32) + 0.5) / width) - 1)[:, None]
            lines[:, :depth] *= ramp
            lines[:, ::-1][:, :depth] *= ramp
    else:
        residual *= np.maximum(2 * blur(valid.astype(np.float32), width) - 1, 0) * valid


def _excess_energy(residual: Floats, view: View) -> Floats:
    """Zero for noise and for missing pixels alike, so that pooling across a border adds nothing."""
    energy = (
        np.square(residual[0]) if len(residual) == 1 else np.einsum("cyx,cyx->yx", residual, residual) / len(residual)
    )
    energy -= 1
    return energy if view.valid.all() else energy * view.valid
