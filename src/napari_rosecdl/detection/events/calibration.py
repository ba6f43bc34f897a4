"""What is usual for one cue, so that all cues can be read in one unit: robust standard deviations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import magnitude
from napari_rosecdl.detection.prepare.background import add_levels, block_levels
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

FLOORS = {"shape": (0.9, 0.05), "line": (0.9, 0.04), "spot": (0.5, 0.3), "level": (0.5, 0.3)}
"""Of the median and the spread, near those of noise: data so clean that a cue hardly varies must raise no events."""
FOLDED = 1.35
"""The MAD of a distance understates the tail of the signed value by about this much."""
CORE = 0.75
"""The share of values that is taken to be ordinary."""
LEAST_DEVIATION = 0.005
"""Of a pooled residual, in units of the noise."""


class Calibration(NamedTuple):
    centre: Floats | None
    whitening: Floats | None
    """For a signed cue: its distance is Mahalanobis's, so an odd colour counts for more than a usual one."""
    median: float
    spread: float

    def standardise(self, values: Floats, valid: Bools, block: int) -> Floats:
        """Where the cue runs high over a whole `block`, that is noise or light, and it is scaled down."""
        size = _distance(values, self.centre, self.whitening)
        levels = np.maximum(block_levels(size[None], valid, (block, block)) / self.median, 1)
        local = np.zeros((1, *size.shape), np.float32)
        add_levels(local, levels, 1.0)
        return (size / np.maximum(local[0], 1) - self.median) / self.spread


def _distance(values: Floats, centre: Floats | None, whitening: Floats | None) -> Floats:
    if centre is None or whitening is None:
        return values
    centred = values - centre.reshape(-1, *[1] * (values.ndim - 1))
    return magnitude(centred * whitening[0, 0] if len(centre) == 1 else np.tensordot(whitening, centred, 1))


def calibrate_cue(name: str, values: Floats) -> Calibration:
    """From magnitudes `(n,)` or signed values `(C, n)`."""
    centre, whitening = _shape_of_core(values) if values.ndim == 2 else (None, None)
    sizes = _distance(values, centre, whitening)
    median = float(np.median(sizes))
    spread = float(np.median(np.abs(sizes - median))) / NORMAL_MAD * (FOLDED if values.ndim == 2 else 1)
    least_median, least_spread = FLOORS[name]
    return Calibration(centre, whitening, max(median, least_median), max(spread, least_spread))


def _shape_of_core(values: Floats) -> tuple[Floats, Floats]:
    """The centre and inverse root covariance of the innermost values, found by repeated trimming."""
    centre = np.median(values, axis=1)
    centred = (values - centre[:, None]).astype(float)
    distance = np.abs(centred).sum(axis=0)
    for _ in range(1 if len(values) == 1 else 4):
        core = centred[:, distance <= np.quantile(distance, CORE)]
        variances, directions = np.linalg.eigh(core @ core.T / core.shape[1])
        whitening = (directions / np.sqrt(np.maximum(variances, 1e-4 * variances.max()) + LEAST_DEVIATION**2)).T
        distance = np.square(whitening @ centred).sum(axis=0)
    return centre, whitening.astype(np.float32)
