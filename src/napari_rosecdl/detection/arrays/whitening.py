"""Distances between vectors in units of their own usual scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.filters import magnitude
from napari_rosecdl.engine.kernel import Floats


class Whitening(NamedTuple):
    centre: Floats
    matrix: Floats

    @classmethod
    def of(cls, values: Floats, least: float, inliers: float = 0.75) -> Whitening:
        """From the innermost share `inliers` of `(C, n)` values. Deviations below `least` are not magnified."""
        centre = np.median(values, axis=1)
        centred = (values - centre[:, None]).astype(float)
        distance = np.abs(centred).sum(axis=0)
        for _ in range(4):
            core = centred[:, distance <= np.quantile(distance, inliers)]
            variances, directions = np.linalg.eigh(core @ core.T / core.shape[1])
            matrix = (directions / np.sqrt(np.maximum(variances, 1e-4 * variances.max()) + least**2)).T
            distance = np.square(matrix @ centred).sum(axis=0)
        return cls(centre, matrix.astype(np.float32))

    def distance(self, image: Floats) -> Floats:
        """Mahalanobis's, from `(C, h, w)` to `(h, w)`."""
        return magnitude(np.tensordot(self.matrix, image - self.centre[:, None, None], 1))
