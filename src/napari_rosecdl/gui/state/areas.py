"""The field of view, drawn shapes and painted labels, as the boolean regions that a run takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.state.origin import finest_level
from napari_rosecdl.gui.state.placement import Floats, Placement, layer_to_world, world_to_layer

Region = NDArray[np.bool_]
_ELLIPSE_CORNERS = 128


def box_region(extent: Mapping[str, int], box: Mapping[str, slice]) -> Region:
    if any(part.start >= part.stop for part in box.values()):
        raise RoseCDLError("The data is not in view. Move the view onto it, or run on the whole layer.")
    # The pages of zeros that are never written take no memory, so this suits data of any size.
    region = np.zeros(tuple(extent.values()), dtype=bool)
    region[tuple(box.get(axis, slice(None)) for axis in extent)] = True
    return region


def drawn_region(placement: Placement, layer: Layer) -> Region:
    """Shapes hold for every plane of a stack. Labels hold for the planes that they were painted on."""
    region = _shapes_region(placement, layer) if isinstance(layer, Shapes) else _labels_region(placement, layer)
    if not region.any():
        how = "Draw a rectangle, an ellipse or a polygon" if isinstance(layer, Shapes) else "Paint"
        raise RoseCDLError(f'"{layer.name}" covers none of the data. {how} on it first.')
    return region


def _shapes_region(placement: Placement, shapes: Shapes) -> Region:
    convolved = [axis for axis in placement.extent if axis in "yx"]
    columns = [list(placement.extent).index(axis) for axis in convolved]
    region = np.zeros([placement.extent[axis] for axis in convolved], dtype=bool)
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        if kind in ("line", "path"):
            continue
        corners = np.array([placement.from_world(layer_to_world(placement.viewer, shapes, at)) for at in vertices])
        outline = _ellipse(corners[:, columns]) if kind == "ellipse" else corners[:, columns]
        start = np.clip(np.ceil(outline.min(axis=0)), 0, region.shape).astype(int)
        stop = np.clip(np.floor(outline.max(axis=0)) + 1, 0, region.shape).astype(int)
        if (start < stop).all():
            region[tuple(map(slice, start, stop))] |= len(convolved) == 1 or _filled(outline - start, stop - start)
    return region


def _ellipse(corners: Floats) -> Floats:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, None]
    return (
        corners.mean(axis=0)
        + (np.cos(angles) * (corners[1] - corners[0]) + np.sin(angles) * (corners[3] - corners[0])) / 2
    )


def _filled(outline: Floats, size: NDArray[np.int_]) -> Region:
    from PIL import Image, ImageDraw  # slow to load, and the panel opens without it

    image = Image.new("1", (int(size[1]), int(size[0])))
    ImageDraw.Draw(image).polygon(outline[:, ::-1].round().ravel().tolist(), fill=1)
    return np.asarray(image)


def _labels_region(placement: Placement, labels: Labels) -> Region:
    extent = placement.extent
    axes = [axis for axis in extent if labels.ndim > 2 or axis in "yx"]

    def to_labels(steps: Any) -> Floats:
        position = [steps[axes.index(axis)] if axis in axes else 0 for axis in extent]
        return world_to_layer(placement.viewer, labels, placement.to_world(position))

    offset = to_labels(np.zeros(len(axes)))
    matrix = np.column_stack([to_labels(step) - offset for step in np.eye(len(axes))])
    painted, shape = np.asarray(finest_level(labels)) != 0, tuple(extent[axis] for axis in axes)
    if painted.shape == shape and np.allclose(offset, 0) and np.allclose(matrix, np.eye(len(axes))):
        return painted
    from scipy import ndimage  # slow to load, and the panel opens without it

    return ndimage.affine_transform(painted, matrix, offset, shape, order=0, mode="grid-constant")
