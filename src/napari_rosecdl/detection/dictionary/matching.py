"""Where an image looks like one given pattern."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.sparse import Occurrences

SIMILAR = (0.75, 0.88)
"""The cosine from which two places are alike: in a residual, which is noisier, and among objects."""
RESIDUAL_BLUR = 1 / 20
SUPPORT = 0.25


def look_alikes(view: View, pattern: Floats, faintest: float, dictionary: Dictionary, encoder: Encoder) -> Occurrences:
    """The places that match `pattern` `(1, C, h, w)`, with their cosines. Less than the norm `faintest` is noise."""
    image, weight, size = view.image, np.ones_like(pattern), dictionary.size
    if not dictionary.has_objects:
        # The common pattern is everywhere, so only what it leaves can tell one place from another.
        common = view.codes.where(view.codes.index[:, 0] < len(dictionary.atoms) - dictionary.taught)
        image = blur((image - encoder.reconstruct(common, view.valid.shape)) * view.valid, RESIDUAL_BLUR * max(size))
        envelope = blur(np.abs(pattern[0]).sum(axis=0), RESIDUAL_BLUR * max(size))
        weight *= envelope > SUPPORT * envelope.max()
    image = np.pad(image, ((0, 0), *((side // 2, (side - 1) // 2) for side in size)))
    energy = np.maximum(correlate(np.square(image), weight), faintest**2)
    cosine = correlate(image, pattern * weight / np.linalg.norm(pattern * weight)) / np.sqrt(energy)
    index = peaks(cosine, SIMILAR[dictionary.has_objects], size[0] // 2, size[1] // 2)
    return Occurrences(index, np.minimum(cosine[tuple(index.T)], 1)).moved(-(size[0] // 2), -(size[1] // 2))
