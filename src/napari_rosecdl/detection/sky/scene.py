"""Whether an image is of a sky or of a specimen, where nobody has said."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder
from napari_rosecdl.detection.domain import Scene
from napari_rosecdl.detection.features.cues import one_strength
from napari_rosecdl.detection.features.inputs import Inputs
from napari_rosecdl.engine.kernel import Floats

STARRY = 0.3
"""The variety of strengths from which objects may be stars."""
LIT, SKY_RANGE = 3.0, 5.0
"""A pixel is lit if it lies `LIT` times as far above the background as the darkest lie below it. A sky's brightest
outshine its usual lit pixel `SKY_RANGE` times, where the things of a specimen are all about as bright."""


def _is_white(grey: Floats, limit: float = 0.15, max_lag: int = 4) -> bool:
    """Whether most of a flattened image is white noise: the signs of nearby pixels correlate by less than `limit`."""
    signs = np.sign(grey)
    alike = (np.mean(x[lag:] * x[:-lag]) for x in (signs, signs.T) for lag in range(1, max_lag + 1) if len(x) > lag)
    return int(np.count_nonzero(signs)) > signs.size / 4 and all(abs(value) < limit for value in alike)


def _has_range_of_sky(tile: Inputs) -> bool:
    """It tells a spectrum or a galaxy, which have no stars to measure."""
    if not (grey := scatter(tile.with_background().mean(axis=0), tile.view.valid, 30_000)).size:
        return False
    darkest, background, brightest = np.quantile(grey, [0.01, 0.5, 0.999])
    lit = grey[grey > background + LIT * (background - darkest)]
    if darkest == background or not lit.size:
        return False
    return bool(brightest - background > SKY_RANGE * (np.median(lit) - background))


def recognise(setting: str, coder: TileCoder, sample: Sequence[Inputs]) -> Scene:
    """A sky has stars, or a sky's range of brightness, or is white noise with too few things for any to repeat."""
    first, usage = sample[0], sample[0].context.usage
    if setting == "specimen":
        return Scene(False)
    is_sparse = usage.variety > STARRY or (usage.isolation < 1 and _is_white(first.grey(first.view.image)))
    if setting == "sky" or coder.optics is not None or (is_sparse and not coder.dictionary.repeats):
        return Scene(True, is_sparse)
    # Bright nuclei in a dim cytoplasm have a sky's range too, but are all about as strong, or lie in rows.
    are_alike = coder.dictionary.order > FULL_ORDER or (coder.dictionary.has_objects and one_strength(usage) == 1)
    return Scene(not are_alike and any(map(_has_range_of_sky, sample)), is_sparse)
