"""Cues from the occurrences themselves: a usual shape at an unusual strength, or at an unusual time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.sparse import Occurrences, inner_products
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_OCCURRENCES = 8
LEAST_SPREAD = 0.05
LEAST_RHYTHM_SPREAD = 0.04
"""Of log strength and of log interval: differences of a few per cent are nobody's event."""
LARGEST_SLIP = 0.4
"""Of log interval. A longer gap is no more certainly a gap."""
RHYTHM_NEIGHBOURS = 15
WEAKEST_BEAT = 0.35
"""Below the usual log strength. An odd beat fits badly, but it is still a beat if it is this strong."""
VARIED = 0.3
"""Strengths that spread more than this, in logarithm, have errors that grow with them."""


class Matches(NamedTuple):
    found: Occurrences
    fit: Floats
    """The share of its patch's energy that each occurrence explains."""
    valid: Bools


def matches(view: View, encoder: Encoder) -> Matches:
    """The occurrences that lie wholly in valid data. The strength of a cut one is a guess."""
    found, (height, width) = encoder.main_occurrences(view.codes), view.valid.shape
    _, y, x = found.index.T
    found = found.where((y >= 0) & (x >= 0) & (y + encoder.size[0] <= height) & (x + encoder.size[1] <= width))
    flat = np.ones_like(encoder.atoms)
    if not view.valid.all():
        found = found.where(
            inner_products((~view.valid)[None].astype(np.float32), flat[:, :1].copy(), found.index) == 0
        )
    return Matches(
        found, found.amplitude**2 / (inner_products(np.square(view.image), flat, found.index) + 1e-12), view.valid
    )


class Strengths(NamedTuple):
    """For each atom, the usual log strength and its spread upwards and downwards."""

    centre: Floats
    above: Floats
    below: Floats
    good_fit: float

    @property
    def is_varied(self) -> bool:
        known = self.above[np.isfinite(self.above)]
        return bool(len(known) and known.max() > VARIED)


def usual_strengths(seen: list[Matches], n_atoms: int) -> Strengths:
    found, fit = Occurrences.join([part.found for part in seen]), np.concatenate([part.fit for part in seen])
    good_fit = float(np.quantile(fit, 0.9)) if len(fit) else 1.0
    centre, above, below = np.zeros(n_atoms, np.float32), *np.full((2, n_atoms), np.inf, np.float32)
    for atom in range(n_atoms):
        strengths = np.log(found.amplitude[(found.index[:, 0] == atom) & (fit > good_fit / 2)])
        if len(strengths) >= LEAST_OCCURRENCES:
            low, centre[atom], high = np.quantile(strengths, [0.16, 0.5, 0.84])
            above[atom] = max(high - centre[atom], LEAST_SPREAD)
            below[atom] = max(centre[atom] - low, above[atom])
    return Strengths(centre, above, below, good_fit)


def odd_strengths(seen: Matches, usual: Strengths) -> Occurrences:
    """Each occurrence's distance from its atom's usual strength, in spreads."""
    atom = seen.found.index[:, 0]
    excess = np.log(seen.found.amplitude) - usual.centre[atom]
    # A weak match that fits badly is a piece of something else, not a faint copy.
    weakness = -excess / usual.below[atom] * (seen.fit > 0.9 * usual.good_fit)
    return Occurrences(seen.found.index, np.maximum(excess / usual.above[atom], weakness).astype(np.float32))


def odd_timings(seen: Matches, usual: Strengths) -> Occurrences:
    """In a signal with a rhythm: beats that come early, and the gaps where one is missing."""
    strong = np.log(seen.found.amplitude) > usual.centre[seen.found.index[:, 0]] - WEAKEST_BEAT
    beats = seen.found.index[strong | (seen.fit > usual.good_fit / 2)]
    if len(beats) < RHYTHM_NEIGHBOURS:
        return Occurrences.none()
    beats = beats[np.argsort(beats[:, 2])]
    intervals = np.log(np.diff(beats[:, 2]) + 1.0)
    slip = intervals - ndimage.median_filter(intervals, RHYTHM_NEIGHBOURS, mode="mirror")
    usual = np.maximum(
        ndimage.median_filter(np.abs(slip), 2 * RHYTHM_NEIGHBOURS + 1, mode="mirror"), np.median(np.abs(slip))
    )
    scores = np.minimum(np.abs(slip), LARGEST_SLIP) / np.maximum(usual / NORMAL_MAD, LEAST_RHYTHM_SPREAD)
    # A beat may be hiding in missing samples.
    scores *= np.diff(np.cumsum(~seen.valid[0])[beats[:, 2]]) == 0
    return Occurrences(np.where(slip[:, None] < 0, beats[1:], (beats[1:] + beats[:-1]) // 2), scores.astype(np.float32))


@kernel
def paint(canvas: Floats, index: Ints, scores: Floats, size_y: int, size_x: int, step: int) -> None:
    """A bump on the score's grid over each occurrence that is at all unusual."""
    sigma_y, sigma_x = size_y / 3 / step, size_x / 3 / step
    for n in range(len(index)):
        if scores[n] > 2:
            y, x = (index[n, 1] + size_y // 2) / step, (index[n, 2] + size_x // 2) / step
            for i in range(max(0, int(y - 3 * sigma_y)), min(canvas.shape[0], int(y + 3 * sigma_y) + 1)):
                for j in range(max(0, int(x - 3 * sigma_x)), min(canvas.shape[1], int(x + 3 * sigma_x) + 1)):
                    distance = ((i - y) / sigma_y) ** 2 + ((j - x) / sigma_x) ** 2
                    canvas[i, j] = max(canvas[i, j], scores[n] * np.exp(-distance / 2))
