"""The cues of images, and how far each is trusted, given how the atoms are used."""

from __future__ import annotations

from collections.abc import Sequence

from napari_rosecdl.detection.dictionary.usage import Usage
from napari_rosecdl.detection.features import band_pass, energy, objects, packed_cells, specks, texture
from napari_rosecdl.detection.features.feature import Cue, FittedCue, unfitted
from napari_rosecdl.detection.features.inputs import Inputs

LONG_TAILED = 0.6
"""The weight of a cue in which ordinary variation shows too, so that it needs more evidence than the others."""
SHORT_TAILED = 1.4
"""The weight of a cue whose values are bounded or nearly Gaussian, so that the same evidence means more."""


def overlapping(usage: Usage) -> float:
    """1 among patterns that cover the data, as in a lattice or a texture."""
    return 1 - usage.isolation


def one_strength(usage: Usage) -> float:
    """1 among separate objects that are about equally strong, as letters are and stars are not."""
    return usage.isolation - usage.variety


def _fit_outline(sample: Sequence[Inputs]) -> FittedCue | None:
    return (packed_cells if sample[0].context.usage.is_packed else objects).fit_outline(sample)


IMAGE_CUES = {
    "shape": Cue(energy.fit_shape, lambda usage: LONG_TAILED),
    "spot": Cue(unfitted(band_pass.of_residual), overlapping),
    "level": Cue(unfitted(band_pass.of_data), overlapping),
    "period": Cue(band_pass.fit_whitened, lambda usage: SHORT_TAILED * overlapping(usage)),
    "texture": Cue(unfitted(texture.maps), lambda usage: SHORT_TAILED * (1 - usage.variety)),
    "detail": Cue(energy.fit_detail, overlapping),
    # Among separate objects a scratch is plain from its shape, and a line would only chain neighbours.
    "line": Cue(unfitted(energy.along_a_line), lambda usage: LONG_TAILED * overlapping(usage)),
    "outline": Cue(_fit_outline, lambda usage: usage.is_packed or one_strength(usage)),
    "speck": Cue(specks.fit_specks, lambda usage: usage.isolation),
    # Occurrences that overlap share their strength among them as the solver pleases.
    "strength": Cue(objects.fit_strength, one_strength),
}
