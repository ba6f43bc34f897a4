"""Connected groups of pixels, and their boxes and centres."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_rosecdl.engine.kernel import Bools, Floats, Ints


def components(pairs: Ints, count: int) -> Ints:
    """The group of each of `count` things, of which `(n, 2)` pairs are linked."""
    graph = coo_array((np.ones(len(pairs), bool), pairs.T), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def touching(pixels: Ints) -> Ints:
    """The group of each of `(n, 2)` pixels, given row by row, by sides and corners. They need no map."""
    width = pixels[:, 1].max(initial=0) + 2
    at = pixels @ (width, 1)
    wanted = at + np.array([1, width - 1, width, width + 1])[:, None]
    nearest = np.minimum(np.searchsorted(at, wanted), len(at) - 1)
    is_there = at[nearest] == wanted
    return components(np.c_[np.nonzero(is_there)[1], nearest[is_there]], len(at))


def pixels_of(mask: Bools) -> Ints:
    """`np.argwhere` of `(H, W)`, several times as quick."""
    return np.stack(np.divmod(np.flatnonzero(mask), mask.shape[1]), axis=1)


def cells_around(values: NDArray[Any], cells: Ints, reach: int) -> Ints:
    """`(steps, n)`: the flat indices within `reach` of `(n, 2)` cells, or the nearest that there are."""
    reaches = np.minimum(reach, last := np.subtract(values.shape, 1))
    axes = zip(np.minimum(cells, last).T, reaches, last, strict=True)
    rows, columns = (np.clip(at + np.arange(-n, n + 1)[:, None], 0, end) for at, n, end in axes)
    return np.reshape(rows[:, None] * values.shape[1] + columns, (len(rows) * len(columns), -1))


def group_bounds(group: Ints, pixels: Ints) -> Ints:
    """Top, bottom, left and right of each group's `(n, 2)` pixels, as for slices. No group may be empty."""
    bounds = np.tile([np.iinfo(np.int64).max, 0], (group.max(initial=-1) + 1, 2))
    for axis in (0, 1):
        np.minimum.at(bounds[:, 2 * axis], group, pixels[:, axis])
        np.maximum.at(bounds[:, 2 * axis + 1], group, pixels[:, axis] + 1)
    return bounds


def group_centres(group: Ints, pixels: Ints, weight: NDArray[Any]) -> NDArray[np.floating[Any]]:
    """The weighted mean of each group's pixels, or 0 if it has no weight."""
    total = np.maximum(np.bincount(group, weight), 1e-300)
    return np.stack([np.bincount(group, weight * along) / total for along in pixels.T], axis=1)


def highest_passes(pairs: Ints, saddle: Floats) -> tuple[Ints, Floats]:
    """Of each pair that occurs several times, the one with the highest saddle."""
    order = np.argsort(-saddle, kind="stable")
    kept = order[np.unique((pairs[:, 0] << 32 | pairs[:, 1])[order], return_index=True)[1]]
    return pairs[kept], saddle[kept]


class Moments(NamedTuple):
    """The ellipse that has the second moments of each label. Positions are complex, as column + i × row."""

    area: Ints
    centre: NDArray[np.complex128]
    spread: NDArray[np.float64]
    """The mean squared distance from the centre."""
    stretch: NDArray[np.complex128]
    """The mean squared offset over the `spread`: 0 for a disc, and of modulus 1 for a line."""

    @property
    def elongation(self) -> NDArray[np.float64]:
        """The long axis over the short one."""
        return np.sqrt((1 + np.abs(self.stretch)) / (1 - np.abs(self.stretch)))

    @property
    def compactness(self) -> NDArray[np.float64]:
        """The area over the ellipse's. No shape reaches more than an ellipse's 1."""
        return self.area / (2 * np.pi * self.spread * np.sqrt(1 - np.abs(self.stretch) ** 2))


def group_means(group: Ints, values: NDArray[Any], count: int, chosen: Bools | None = None) -> NDArray[Any]:
    """Of real or complex values, or of the `chosen` among them, for groups 0 to `count`. An empty group has 0."""
    group, values = (group, values) if chosen is None else (group[chosen], values[chosen])
    sums = np.bincount(group, values.real, count + 1)
    if np.iscomplexobj(values):
        sums = sums + 1j * np.bincount(group, values.imag, count + 1)
    return sums / np.maximum(np.bincount(group, minlength=count + 1), 1)


def group_maxima(group: Ints, values: NDArray[Any], count: int, least: float = 0) -> NDArray[Any]:
    """For groups 0 to `count`, and no lower than `least`."""
    highest = np.full(count + 1, least, values.dtype)
    np.maximum.at(highest, group, values)
    return highest


def moments_of(labels: Ints, count: int) -> Moments:
    """For labels 0 to `count`. The background has no area."""
    y, x = pixels_of(labels > 0).T
    group = labels[y, x]
    centre = group_means(group, x + 1j * y, count)
    offset = x + 1j * y - centre[group]
    # A pixel is a square, and has a sixth of spread itself.
    spread = group_means(group, np.abs(offset) ** 2, count) + 1 / 6
    stretch = group_means(group, offset**2, count) / spread
    return Moments(np.bincount(group, minlength=count + 1), centre, spread, stretch)
