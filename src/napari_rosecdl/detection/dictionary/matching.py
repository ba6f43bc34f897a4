"""Where an image looks like one given pattern."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.sparse import Occurrences

RESIDUAL_BLUR = 1 / 20
"""In atoms."""


def look_alikes(
    view: View,
    pattern: Floats,
    faintest: float,
    dictionary: Dictionary,
    *,
    among_objects: float = 0.88,
    in_residual: float = 0.75,
    support: float = 0.25,
) -> Occurrences:
    """The places that match `pattern` `(1, C, h, w)`, with their cosines. Less than the norm `faintest` is noise.

    Two places are alike from the cosine `among_objects`, or `in_residual` in a residual, which is noisier. There, only
    the part of the pattern that has the share `support` of its peak counts.
    """
    image, weight, size = view.image, np.ones_like(pattern), dictionary.size
    if not dictionary.has_objects:
        # The common pattern is everywhere, so only what it leaves can tell one place from another.
        common = view.codes.where(view.codes.index[:, 0] < dictionary.n_learned)
        image = blur(
            (image - view.encoder.reconstruct(common, view.valid.shape)) * view.valid, RESIDUAL_BLUR * max(size)
        )
        envelope = blur(np.abs(pattern[0]).sum(axis=0), RESIDUAL_BLUR * max(size))
        weight *= envelope > support * envelope.max()
    image = np.pad(image, ((0, 0), *((side // 2, (side - 1) // 2) for side in size)))
    energy = np.maximum(correlate(np.square(image), weight), faintest**2)
    cosine = correlate(image, pattern * weight / np.linalg.norm(pattern * weight)) / np.sqrt(energy)
    index = peaks(cosine, among_objects if dictionary.has_objects else in_residual, size[0] // 2, size[1] // 2)
    return Occurrences(index, np.minimum(cosine[tuple(index.T)], 1)).moved(-(size[0] // 2), -(size[1] // 2))
