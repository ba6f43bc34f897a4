"""Groups of things that are linked, directly or through others."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_rosecdl.engine.kernel import Ints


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
