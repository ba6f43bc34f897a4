"""Where the samples of a run's data lie in the viewer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
TRANSFORM = ("scale", "translate", "rotate", "shear", "affine", "units")
"""What places a layer in the world. It emits an event of each name."""
_EVENT_SHARE_OF_CANVAS = (0.1, 0.8)
_VIEW_SHARE_OF_CANVAS = 0.95


def world_units(viewer: ViewerModel, layer: Layer) -> Floats:
    """The size of the layer's units in the viewer's, which are the smallest that any layer uses."""
    if (units := viewer.layers.units) is None or len(units) < layer.ndim or layer not in viewer.layers:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([1.0 if own == world else (1.0 * own).to(world).magnitude for own, world in pairs])


def layer_to_world(viewer: ViewerModel, layer: Layer, coordinates: ArrayLike) -> Floats:
    return np.array(layer.data_to_world(coordinates)) * world_units(viewer, layer)


def world_to_layer(viewer: ViewerModel, layer: Layer, world: ArrayLike) -> Floats:
    world = np.concatenate([np.zeros(layer.ndim), np.asarray(world, dtype=float)])[-layer.ndim :]
    return np.array(layer.world_to_data(world / world_units(viewer, layer)))


def world_box(viewer: ViewerModel, layer: Layer) -> Floats:
    """The layer's first and last corner, as rows and columns of the world."""
    return (layer.extent.world * world_units(viewer, layer))[:, -2:]


def fit_view(viewer: ViewerModel, layer: Layer, *beside: Floats) -> None:
    """Show a layer and these corners. napari's own fails on layers that have fewer dimensions than the viewer."""
    ndim = viewer.dims.ndim
    if tuple(viewer.dims.displayed) != (ndim - 2, ndim - 1):
        viewer.fit_to_view()
        return
    corners = np.vstack([world_box(viewer, layer), *beside])
    viewer.scene.camera.center = tuple((corners.min(axis=0) + corners.max(axis=0)) / 2)
    crowding = np.ptp(corners, axis=0) / viewer.canvas.viewbox_size(viewer.layers)
    viewer.scene.camera.zoom = _VIEW_SHARE_OF_CANVAS / float(crowding.max())


@dataclass(frozen=True, eq=False)
class Placement:
    """A position has one number per axis of `extent`. The layer may be finer, and may have dimensions besides."""

    viewer: ViewerModel
    layer: Layer
    layer_axes: str
    extent: Mapping[str, int]

    @property
    def dims(self) -> list[int]:
        """The layer's dimension of each axis of a position. The picture of a signal has none for a stack."""
        return [self.layer_axes.lower().find(axis) for axis in self.extent]

    @property
    def layer_shape(self) -> NDArray[np.int_]:
        return np.array(self.layer.level_shapes[0])

    @property
    def pixel_size(self) -> Floats:
        """Of the data, in pixels of the layer, along each of its dimensions."""
        sides = [
            self.extent.get(axis, side) for axis, side in zip(self.layer_axes.lower(), self.layer_shape, strict=True)
        ]
        return self.layer_shape / np.array(sides, dtype=float)

    def on_layer_axes(self, array: Any) -> Any:
        """A map with the layer's dimensions, the same on every channel."""
        array = array.transpose(np.argsort(self.dims).tolist())
        if "C" not in self.layer_axes:
            return array
        dim = self.layer_axes.index("C")
        shape = (*array.shape[:dim], int(self.layer_shape[dim]), *array.shape[dim:])
        return np.broadcast_to(array[(*[slice(None)] * dim, None)], shape)

    def to_layer(self, positions: ArrayLike) -> Floats:
        """Positions, one a row, as the layer's coordinates. They show on whichever channel the slider is at."""
        positions = np.asarray(positions, dtype=float).reshape(-1, len(self.extent))
        elsewhere = (self.layer_shape - 1) / 2
        if hidden := [dim - self.viewer.dims.ndim + self.layer.ndim for dim in self.viewer.dims.not_displayed]:
            slider = np.round(world_to_layer(self.viewer, self.layer, self.viewer.dims.point)).clip(0, 2 * elsewhere)
            elsewhere = np.where(np.isin(np.arange(self.layer.ndim), hidden), slider, elsewhere)
        coordinates, size = np.tile(elsewhere, (len(positions), 1)), self.pixel_size
        for column, dim in enumerate(self.dims):
            if dim >= 0:
                coordinates[:, dim] = (positions[:, column] + 0.5) * size[dim] - 0.5
        return coordinates

    def from_layer(self, coordinates: ArrayLike) -> Floats:
        on_grid = (np.asarray(coordinates, dtype=float) + 0.5) / self.pixel_size - 0.5
        return np.array([on_grid[dim] if dim >= 0 else 0.0 for dim in self.dims])

    def to_world(self, position: ArrayLike) -> Floats:
        return layer_to_world(self.viewer, self.layer, self.to_layer(position)[0])

    def from_world(self, world: ArrayLike) -> Floats:
        return self.from_layer(world_to_layer(self.viewer, self.layer, world))

    def sample_width(self) -> float:
        """In world units."""
        one_step = [axis == "x" for axis in self.extent]
        return float(np.linalg.norm(self.to_world(one_step) - self.to_world(np.zeros(len(one_step)))))

    def screen_pixel(self) -> float:
        """In pixels of the layer. It is rounded to half an octave, so that most steps of a zoom redraw nothing."""
        sample = self.pixel_size[self.layer_axes.index("X")]
        return float(2 ** (np.round(2 * np.log2(sample / (self.sample_width() * self.viewer.scene.camera.zoom))) / 2))

    def transform(self, corner: Mapping[str, float] | None = None, step: int = 1) -> dict[str, Any]:
        """The settings of a layer that shows every `step`-th pixel from `corner`. With none, the source's own."""
        layer = self.layer
        settings = {
            "scale": layer.scale,
            "translate": layer.translate,
            "rotate": layer.rotate,
            "shear": layer.shear,
            "affine": layer.affine.affine_matrix,
            "units": layer.units,
            "axis_labels": layer.axis_labels,
        }
        if corner is None:
            return settings
        axes = self.layer_axes.lower()
        steps = np.array([step if axis in "yx" else 1 for axis in axes])
        first = (np.array([corner.get(axis, 0) for axis in axes]) + steps / 2) * self.pixel_size - 0.5
        translate = layer.affine.inverse(layer.data_to_world(first))
        return settings | {"scale": layer.scale * self.pixel_size * steps, "translate": translate}

    def field_of_view(self) -> dict[str, slice]:
        """The part of the data that the canvas shows. Where it shows none, a slice is empty."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        reach = np.array(self.viewer.canvas.viewbox_size(self.viewer.layers)) / camera.zoom / 2
        corners = []
        for signs in product((-1, 1), repeat=2):
            world = np.array(dims.point, dtype=float)
            world[list(dims.displayed[-2:])] = np.array(camera.center[-2:]) + reach * signs
            corners.append(self.from_world(world))
        starts, stops = np.floor(np.min(corners, axis=0) + 0.5), np.floor(np.max(corners, axis=0) + 1.5)
        return {
            axis: slice(int(np.clip(start, 0, side)), int(np.clip(stop, 0, side)))
            for (axis, side), start, stop in zip(self.extent.items(), starts, stops, strict=True)
        }

    def show_plane(self, position: Sequence[int]) -> None:
        dims = self.viewer.dims
        first = dims.ndim - self.layer.ndim
        for dim in self.dims:
            if dim >= 0 and first + dim in dims.not_displayed:
                dims.set_point(first + dim, self.to_world(position)[dim])

    def look_at(self, position: Sequence[int], side: float) -> None:
        """Centre the camera on something `side` pixels wide. The user's zoom stays while it shows that well."""
        self.show_plane(position)
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        world = np.array(dims.point, dtype=float)
        world[-self.layer.ndim :] = self.to_world(position)
        camera.center = tuple(world[list(dims.displayed)])
        width = side * self.sample_width()
        canvas = min(self.viewer.canvas.viewbox_size(self.viewer.layers))
        camera.zoom = float(np.clip(camera.zoom, *(share * canvas / width for share in _EVENT_SHARE_OF_CANVAS)))
