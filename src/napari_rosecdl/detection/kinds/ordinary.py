"""The ordinary places that come closest to an event, which show by contrast why it is rare."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Ints


def closest_ordinary(search: Search, place: tuple[int, int, int], size: int, threshold: float, count: int) -> Ints:
    """`(n, 2)` pixels of the event's tile, closest first, by the squared difference over `size` pixels."""
    plane, y, x = place
    i, (_, box) = next(
        (i, tile)
        for i, tile in enumerate(search.tiles)
        if tile.core.plane == plane and tile.core.top <= y < tile.core.bottom and tile.core.left <= x < tile.core.right
    )
    view = search.coder.read(search.planes.cut(box), search.tiles[i], search.coded[i]).view
    corner, sides = np.array([box.top, box.left]), np.minimum(size, box.shape)
    # The middle counts most, so that what surrounds the event by chance does not choose.
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in sides)).astype(np.float32)
    patch = cut_patches([view.image], np.array([[0, y - box.top, x - box.left]]), sides.tolist())
    energy = correlate(np.square(view.image).sum(axis=0)[None], taper[None, None])[0]
    difference = energy - 2 * correlate(view.image, patch * taper)[0]
    is_barred, events = ~view.valid, search.events
    for top, bottom, left, right in events.bounds[
        (events.plane == plane) & (events.score >= threshold)
    ] - corner.repeat(2):
        is_barred[max(top, 0) : max(bottom, 0), max(left, 0) : max(right, 0)] = True
    is_barred[y - box.top, x - box.left] = True
    near = ndimage.maximum_filter(is_barred, (sides // 2 | 1).tolist())[sides[0] // 2 :, sides[1] // 2 :]
    difference[near[: len(difference), : difference.shape[1]]] = np.inf
    found: list[tuple[np.intp, ...]] = []
    while len(found) < count and np.isfinite(difference.min()):
        found.append(at := np.unravel_index(difference.argmin(), difference.shape))
        difference[*(slice(max(n - side // 2, 0), n + side // 2 + 1) for n, side in zip(at, sides, strict=True))] = (
            np.inf
        )
    return np.asarray(np.array(found, np.int64).reshape(-1, 2) + sides // 2 + corner)
