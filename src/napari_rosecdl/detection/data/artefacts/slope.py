"""A tilt or a bow that dwarfs the patterns, as in a probe's raw heights. The background's blocks cannot follow it."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, Size, centred
from napari_rosecdl.detection.data.planes import Offset, Planes
from napari_rosecdl.engine.kernel import Bools, Floats

DEGREE = 3
INLIERS = 0.95
NOTE = "The data lies on a steep or bowed slope, which was taken off."


def _surface_in(coefficients: Floats, shape: Size, box: Box) -> Floats:
    """`coefficients` are `(C, DEGREE + 1, DEGREE + 1)`, of Legendre's polynomials down and across `shape`."""
    down = _terms(np.arange(box.top, box.bottom), shape[0])
    return np.asarray(down @ coefficients @ _terms(np.arange(box.left, box.right), shape[1]).T)


def _terms(places: NDArray[Any], length: int) -> Floats:
    return np.asarray(legvander(2 * places / length - 1, DEGREE))


def _points(values: NDArray[Any], valid: Bools, count: int) -> tuple[NDArray[Any], Floats]:
    y, x = np.random.default_rng(0).integers(0, valid.shape, (count, 2)).T
    y, x = y[valid[y, x]], x[valid[y, x]]
    return np.c_[y, x], values[:, y, x].T.astype(float)


def _fit(places: NDArray[Any], heights: Floats, shape: Size) -> tuple[Floats, Floats]:
    """The surface's coefficients, and its heights at the places. A second round leaves out the stars."""
    orders = np.argwhere(np.add.outer(*[np.arange(DEGREE + 1)] * 2) <= DEGREE).T
    terms = _terms(places[:, 0], shape[0])[:, orders[0]] * _terms(places[:, 1], shape[1])[:, orders[1]]
    kept = np.ones(len(places), bool)
    for _ in range(2):
        solution = np.linalg.lstsq(terms[kept].T @ terms[kept], terms[kept].T @ heights[kept], rcond=1e-10)[0]
        misfit = np.abs(heights - terms @ solution).sum(axis=1)
        kept = misfit <= np.quantile(misfit, INLIERS)
    coefficients = np.zeros((heights.shape[1], DEGREE + 1, DEGREE + 1))
    coefficients[:, *orders[:, 1:]] = solution[1:].T
    return coefficients, terms @ solution


def is_steep(grey: Floats, valid: Bools, min_ratio: float = 12.0, n_points: int = 2000) -> bool:
    """Whether the surface's range is `min_ratio` times the height of what is left. Uneven light gives under half."""
    places, heights = _points(grey[None], valid, n_points)
    if len(places) < n_points / 10:
        return False
    fitted = _fit(places, heights, valid.shape)[1]
    return bool(
        np.ptp(fitted) > min_ratio * np.quantile(np.abs(heights - fitted), INLIERS) + 1e-9 * np.abs(fitted).max()
    )


def measure_surface(planes: Planes, patch: Size, plane: int, n_points: int = 20_000, n_patches: int = 4) -> Offset:
    """With a mean of 0. Large data is read in `n_patches` patches along each side."""
    whole, places, heights = planes.whole(plane), [], []
    centres = [
        np.linspace(side // 2, n - side // 2, min(-(-n // side), n_patches)).astype(int).tolist()
        if n > side
        else [n // 2]
        for n, side in zip(planes.shape, patch, strict=True)
    ]
    for y, x in product(*centres):
        box = centred(plane, y, x, patch).clipped(whole)
        at, values = _points(*planes.read(box), n_points // (len(centres[0]) * len(centres[1])))
        places.append(at + np.array([box.top, box.left]))
        heights.append(values)
    coefficients: Floats = np.zeros((planes.channels, DEGREE + 1, DEGREE + 1))
    if any(map(len, places)):
        coefficients, _ = _fit(np.concatenate(places), np.concatenate(heights), planes.shape)
    return partial(_surface_in, coefficients, planes.shape)
