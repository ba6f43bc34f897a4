"""How the atoms are used in some data: whether their occurrences stand alone, and how strong they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.sparse import Occurrences, inner_products

LEAST_OCCURRENCES = 8
CLEAR = 2
"""In units of λ: the strength from which an occurrence is clearly there."""


class Matches(NamedTuple):
    found: Occurrences
    fit: Floats
    """The share of its patch's energy that each occurrence explains."""
    separate: Floats
    """The amplitudes of the activations of all patterns that stand alone."""


def matches(view: View) -> Matches:
    """The occurrences that lie wholly in valid data. The strength of a cut one is a guess."""
    encoder, (height, width) = view.encoder, view.valid.shape
    around = encoder.neighbour_statistics(view.codes)
    found = encoder.main_occurrences(view.codes, around)
    _, y, x = found.index.T
    found = found.where((y >= 0) & (x >= 0) & (y + encoder.size[0] <= height) & (x + encoder.size[1] <= width))
    flat = np.ones_like(encoder.atoms)
    if not view.valid.all():
        found = found.where(
            inner_products((~view.valid)[None].astype(np.float32), flat[:, :1].copy(), found.index) == 0
        )
    fit = found.amplitude**2 / (inner_products(np.square(view.image), flat, found.index) + 1e-12)
    return Matches(found, fit, view.codes.amplitude[around.is_separate])


class Usage(NamedTuple):
    isolation: float
    """From 0, where the occurrences overlap to cover the data, to 1, where each is an object of its own."""
    variety: float
    """From 0 to `isolation`: how far these objects come in any strength."""
    centre: Floats
    above: Floats
    below: Floats
    """For each atom, the usual log strength and its spread upwards and downwards."""
    good_fit: float
    is_packed: bool = False
    """Whether they are cells that touch. These count as overlapping, and need the cues of a texture."""

    def blend(self, dense: float, isolated: float) -> float:
        return dense + self.isolation * (isolated - dense)


def measure_usage(
    views: Sequence[View],
    seen: Sequence[Matches],
    encoder: Encoder,
    *,
    least_spread: float = 0.05,
    isolated: tuple[float, float] = (0.3, 0.5),
    varied: tuple[float, float] = (0.55, 0.8),
) -> Usage:
    """Measure it on these views, given their `matches`.

    `isolated` is the range of the share of occurrences that stand alone, times the share of its patch that a good one
    explains. Lattices and textures lie below it; letters, beats, cells and stars above. `varied` is that of how far the
    strongest occurrences lie above the usual, in logarithm: letters and cells below, stars above. Log strengths get a
    spread of at least `least_spread`, since differences of a few per cent are no event.
    """
    found, fit = Occurrences.join([part.found for part in seen]), np.concatenate([part.fit for part in seen])
    good_fit, n_atoms = float(np.quantile(fit, 0.9)) if len(fit) else 1.0, len(encoder.atoms)
    centre, above, below = np.zeros(n_atoms, np.float32), *np.full((2, n_atoms), np.inf, np.float32)
    for atom in range(n_atoms):
        strengths = np.log(found.amplitude[(found.index[:, 0] == atom) & (fit > good_fit / 2)])
        if len(strengths) >= LEAST_OCCURRENCES:
            low, centre[atom], high = np.quantile(strengths, [0.16, 0.5, 0.84])
            above[atom] = max(high - centre[atom], least_spread)
            below[atom] = max(centre[atom] - low, above[atom])
    is_clear, isolation, variety = found.amplitude > CLEAR * encoder.lam, 0.0, 0.0
    if is_clear.sum() >= LEAST_OCCURRENCES:
        alone = sum(int((part.separate > CLEAR * encoder.lam).sum()) for part in seen)
        every = sum(int((view.codes.amplitude > CLEAR * encoder.lam).sum()) for view in views)
        bare = 1 - is_clear.sum() * encoder.atoms[0, 0].size / sum(view.valid.sum() for view in views)
        isolation = float(
            np.interp(max(alone / max(every, 1), bare) * np.quantile(fit[is_clear], 0.9), isolated, (0, 1))
        )
        excess = (np.log(found.amplitude) - centre[found.index[:, 0]])[
            (fit > good_fit / 2) & np.isfinite(above[found.index[:, 0]])
        ]
        variety = isolation * float(np.interp(np.quantile(excess, 0.97), varied, (0, 1))) if len(excess) else 0.0
    return Usage(isolation, variety, centre, above, below, good_fit)
