"""A tilt or a bow that dwarfs the patterns, as in a probe's raw heights. The background's blocks cannot follow it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, Size, centred
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.engine.kernel import Bools

Numbers = NDArray[np.floating[Any]]
DEGREE = 3
STEEP = 12.0
"""Across a crop, the surface's range over the height of what is left. Uneven light stays under half of this."""
POINTS = 2000, 20_000
"""Enough to tell a slope, and to fit one."""
PATCHES, PATCH = 4, ((512, 512), (1, 1 << 15))
"""So many along each side stand for a large image, or a long signal."""
TRIMMED = 0.95
NOTE = "The data lies on a steep or bowed slope, which was taken off."


@dataclass(frozen=True, eq=False)
class Surface:
    coefficients: Numbers
    """`(C, DEGREE + 1, DEGREE + 1)`, of Legendre's polynomials down and across."""
    shape: Size

    def __call__(self, box: Box) -> Numbers:
        down = _terms(np.arange(box.top, box.bottom), self.shape[0])
        return np.asarray(down @ self.coefficients @ _terms(np.arange(box.left, box.right), self.shape[1]).T)


def _terms(places: NDArray[Any], length: int) -> Numbers:
    return np.asarray(legvander(2 * places / length - 1, DEGREE))


def _points(values: NDArray[Any], valid: Bools, count: int) -> tuple[NDArray[Any], Numbers]:
    y, x = np.random.default_rng(0).integers(0, valid.shape, (count, 2)).T
    y, x = y[valid[y, x]], x[valid[y, x]]
    return np.c_[y, x], values[:, y, x].T.astype(float)


def _fit(places: NDArray[Any], heights: Numbers, shape: Size) -> tuple[Surface, Numbers]:
    """The surface, and its heights at the places. A second round leaves out the stars."""
    orders = np.argwhere(np.add.outer(*[np.arange(DEGREE + 1)] * 2) <= DEGREE).T
    terms = _terms(places[:, 0], shape[0])[:, orders[0]] * _terms(places[:, 1], shape[1])[:, orders[1]]
    kept = np.ones(len(places), bool)
    for _ in range(2):
        solution = np.linalg.lstsq(terms[kept].T @ terms[kept], terms[kept].T @ heights[kept], rcond=1e-10)[0]
        misfit = np.abs(heights - terms @ solution).sum(axis=1)
        kept = misfit <= np.quantile(misfit, TRIMMED)
    coefficients = np.zeros((heights.shape[1], DEGREE + 1, DEGREE + 1))
    coefficients[:, *orders[:, 1:]] = solution[1:].T
    return Surface(coefficients, shape), terms @ solution


def is_steep(grey: Numbers, valid: Bools) -> bool:
    places, heights = _points(grey[None], valid, POINTS[0])
    if len(places) < POINTS[0] / 10:
        return False
    fitted = _fit(places, heights, valid.shape)[1]
    return bool(np.ptp(fitted) > STEEP * np.quantile(np.abs(heights - fitted), TRIMMED) + 1e-9 * np.abs(fitted).max())


def measure_surface(planes: Planes, plane: int) -> Surface:
    """Its mean is 0."""
    whole, patch, places, heights = planes.whole(plane), PATCH[planes.is_signal], [], []
    centres = [
        np.linspace(side // 2, n - side // 2, min(-(-n // side), PATCHES)).astype(int).tolist()
        if n > side
        else [n // 2]
        for n, side in zip(planes.shape, patch, strict=True)
    ]
    for y, x in product(*centres):
        box = centred(plane, y, x, patch).clipped(whole)
        at, values = _points(*planes.read(box), POINTS[1] // (len(centres[0]) * len(centres[1])))
        places.append(at + np.array([box.top, box.left]))
        heights.append(values)
    if not sum(map(len, places)):
        return Surface(np.zeros((planes.channels, DEGREE + 1, DEGREE + 1)), planes.shape)
    return _fit(np.concatenate(places), np.concatenate(heights), planes.shape)[0]
