"""A bank of ordinary places, and each place's distance to its look-alikes among them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.devices import Device
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.tensors import library_of, on_host, placed

NEAREST = 3
FAR = 1e20


class Bank(NamedTuple):
    """The places as one layer of a describer sees them."""

    centre: Floats
    projection: Floats
    """`(D, D)`, onto the directions in which the places vary."""
    points: NDArray[np.int8]
    """`(n, D)`. So coarse a copy finds the same look-alikes, and keeps a saved model small."""

    @classmethod
    def of(cls, vectors: Floats, whitening: float = 0.25) -> Bank:
        """From `(n, D)`. The directions are divided by the power `whitening` of their variance, which is under a half:
        those in which ordinary places vary most must not hide the others, and yet the last are mostly noise."""
        centre = vectors.mean(axis=0)
        centred = vectors - centre
        variances, axes = np.linalg.eigh(centred.T @ centred / len(vectors))
        projection = axes * (np.abs(variances) + 0.1 * variances.mean() + 1e-12) ** -whitening
        points = centred @ projection
        gain = 127 / (np.abs(points).max() or 1)
        return cls(centre, (gain * projection).astype(np.float32), np.rint(gain * points).astype(np.int8))

    def distances(self, vectors: Floats, barred: Barred, device: Device) -> Floats:
        """From `(h, w, D)` to `(h, w)`: the mean distance to the nearest places that are not barred."""
        queries = (vectors.reshape(-1, len(self.centre)) - self.centre) @ self.projection
        squares = replace(device, is_dense=True).run(
            partial(_nearest_squares, queries, self.points.astype(np.float32), barred), prefers_numpy=True
        )
        # In a small image, every place of the bank may be barred.
        return np.sqrt(np.where(squares < FAR / 2, np.maximum(squares, 0), 0)).mean(axis=0).reshape(vectors.shape[:2])


class Barred(NamedTuple):
    """Which places of the bank cannot be a cell's look-alikes: a fault's other parts would excuse it."""

    by_row: Any
    """`(h, n)` booleans."""
    by_column: Any
    """`(w, n)`. A place is barred where both are true."""

    @classmethod
    def around(cls, rows: Ints, columns: Ints, places: Ints, is_own: Any, radius: float) -> Barred:
        """Those of the `(n, 2)` places that are of this image, and lie within `radius` along both axes."""
        near_row, near_column = (
            np.abs(at[:, None] - along) < radius for at, along in zip((rows, columns), places.T, strict=True)
        )
        return cls(near_row & is_own, near_column)


def _nearest_squares(queries: Floats, points: Floats, barred: Barred, device: Any) -> Floats:
    """`(NEAREST, n)`, by one matrix product for every few rows of cells."""
    (height, width), count = (len(barred.by_row), len(barred.by_column)), len(points)
    left = placed(np.c_[queries, np.ones(len(queries), np.float32)], device)
    right = placed(np.vstack([-2 * points.T, np.square(points).sum(axis=1)]), device)
    by_row, penalty = placed(barred.by_row, device), placed(barred.by_column * np.float32(FAR), device)
    library, parts = library_of(left), []
    # So many pairs stay in the processor's cache. A GPU has none to fit, and each call to it costs time.
    rows = max(2 ** (19 if device is None else 27) // (count * width), 1)
    for top in range(0, height, rows):
        squares = left[top * width : (top + rows) * width] @ right
        # The bank is in the order of its rows, so those that are barred lie together.
        if len(near := np.flatnonzero(barred.by_row[top : top + rows].any(axis=0))):
            span = slice(near[0], near[-1] + 1)
            squares.reshape(-1, width, count)[..., span] += by_row[top : top + rows, None, span] * penalty[:, span]
        cells, nearest = placed(np.arange(len(squares)), device), []
        for _ in range(NEAREST):
            closest = squares.argmin(1)
            nearest.append(squares[cells, closest])
            squares[cells, closest] = FAR
        parts.append(library.stack(nearest))
    return on_host(library.concatenate(parts, 1)) + np.square(queries).sum(axis=1)
