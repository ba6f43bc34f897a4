"""The default threshold."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.engine.kernel import Floats


def default_threshold(scores: Floats, places: float) -> float:
    return max(11.0, 0.25 * float(np.median(scores[scores > 11])) if (scores > 11).any() else 0)
