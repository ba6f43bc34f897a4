"""From a mask to one label for each object: holes are filled, and objects that touch are cut apart at their necks."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet
from skimage.segmentation import watershed

from napari_rosecdl.detection.arrays.components import group_maxima, highest_passes, moments_of
from napari_rosecdl.detection.arrays.filters import local_mean
from napari_rosecdl.engine.kernel import Bools, Floats, Ints


def depth_in(mask: Bools) -> Floats:
    """Each pixel's distance to the nearest one outside the mask."""
    return np.asarray(ndimage.distance_transform_edt(mask), np.float32)


def filled(mask: Bools, radius: float | None = None, *, compact: float = 0.9, deep: float = 1.45) -> Bools:
    """With the holes that are an object's pale centre, and without those that are gaps between several objects.

    A centre is about as `compact` as an ellipse. Or, if the objects' `radius` is known, the mask with all holes filled
    is at most `deep` times that thick around it.
    """
    holes, count = ndimage.label(~mask)
    is_enclosed = np.arange(count + 1) > 0
    is_enclosed[np.r_[holes[0], holes[-1], holes[:, 0], holes[:, -1]]] = False
    holes *= is_enclosed[holes]
    shapes = moments_of(holes, count)
    is_centre = shapes.compactness > (compact if radius else 0.7)
    if radius is not None and is_enclosed.any():
        inside = holes > 0
        thickness = group_maxima(holes[inside], depth_in(mask | inside)[inside], count)
        is_round = (shapes.elongation < 1.7) & (shapes.area > (radius / 4) ** 2)
        is_centre = (is_centre & is_round) | (thickness < deep * radius)
    return np.asarray(mask | (is_centre & is_enclosed)[holes])


def _passes(pieces: Ints, height: Floats) -> tuple[Ints, Floats]:
    """The pairs of pieces that touch, and the highest pass between each."""
    pairs, saddles = [], []
    for labels, values in ((pieces, height), (pieces.T, height.T)):
        touch = (labels[1:] != labels[:-1]) & (labels[1:] > 0) & (labels[:-1] > 0)
        pairs.append(np.sort(np.c_[labels[1:][touch], labels[:-1][touch]].astype(np.int64)))
        saddles.append(np.minimum(values[1:][touch], values[:-1][touch]))
    return highest_passes(np.concatenate(pairs), np.concatenate(saddles))


def split(
    mask: Bools,
    radius: float,
    usual_area: float | None = None,
    *,
    sharpening: float = 1.5,
    necks: tuple[float, float] = (0.6, 0.99),
    areas: tuple[float, float] = (1.0, 2.1),
) -> Ints:
    """Labels, not consecutive, by a watershed of the mask's thickness. Two pieces stay apart only at a neck.

    The neck must be narrower than a share of the thinner piece. That share passes between `necks` as the two together
    pass between `areas` times the usual one: a lobed object of the usual size stays whole, and a close pair is cut.
    """
    height = local_mean(depth_in(mask), 0.1 * radius)
    if usual_area is not None:
        # Or two objects that overlap by a half would have one summit.
        height += sharpening * (height - local_mean(height, 0.4 * radius))
    is_summit = mask & (height == ndimage.maximum_filter(height, 3))
    markers, count = ndimage.label(is_summit, np.ones((3, 3)))
    pieces = watershed(-height, markers, mask=mask)
    top, area = np.full(count + 1, 1e-6), np.bincount(pieces.ravel(), minlength=count + 1)
    top[markers[is_summit]] = np.maximum(height[is_summit], 1e-6)
    pairs, saddles = _passes(pieces, height)
    groups, order = DisjointSet(range(count + 1)), np.argsort(-saddles / top[pairs].min(axis=1), kind="stable")
    for pair, saddle in zip(pairs[order].tolist(), saddles[order].tolist(), strict=True):
        first, second = groups[pair[0]], groups[pair[1]]
        both, (thin, thick) = area[first] + area[second], sorted((top[first], top[second]))
        neck = 0.9 if usual_area is None else np.interp(both / usual_area, areas, necks)
        # A thin spur is a part of the object that it grows from.
        if saddle > (0.5 if thin < 0.35 * radius else neck) * thin and groups.merge(first, second):
            area[groups[first]], top[groups[first]] = both, thick
    return np.array([groups[n] for n in range(count + 1)])[pieces]
