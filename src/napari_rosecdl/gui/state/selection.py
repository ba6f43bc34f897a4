"""The data of a run: one layer, or several as its channels, at one level and with named axes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.state.origin import Origin, finest_level, origin_of
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.events import extent_of
from napari_rosecdl.review.recipe import Source

STACK = "stack"
ROLES = {STACK: "a stack", "C": "channels", "Y": "rows", "X": "columns"}
_STACK_LETTERS = "STZPQRUVW"


def default_axes(layer: Layer) -> str:
    """One letter per dimension of the layer: the file's, or else those of a stack of what napari shows."""
    if origin := origin_of(layer):
        return origin.layer_axes
    labels = [label.upper() for label in layer.axis_labels[:-2]]
    roles = ["C" if label in ("C", "CHANNEL") else STACK for label in labels]
    return axes_of_roles([*roles, "Y", "X"], "".join(label[:1] or " " for label in labels))


def axes_of_roles(roles: list[str], earlier: str) -> str:
    """Axes from one key of `ROLES` per dimension. A stack keeps the letter that it has in `earlier`."""
    axes = ""
    for role, letter in zip(roles, earlier.ljust(len(roles)), strict=True):
        usable = letter.isascii() and letter.isalpha() and letter not in "CYX" + axes
        spare = next(spare for spare in _STACK_LETTERS if spare not in axes + earlier)
        axes += role if role != STACK else letter if usable else spare
    return axes


def level_shapes(layer: Layer) -> list[tuple[int, ...]]:
    """Of the levels that can be searched, which those made only for display are not."""
    origin = origin_of(layer)
    shapes = [tuple(int(side) for side in shape) for shape in layer.level_shapes]
    return shapes[: 1 + len(origin.dataset.levels)] if origin else shapes


@dataclass(frozen=True)
class Selection:
    layers: tuple[Layer, ...]
    layer_axes: str
    """One letter per dimension of the first layer. The colours of an RGB layer are no dimension."""
    level: int = 0

    @classmethod
    def of(cls, layer: Layer) -> Selection:
        return cls((layer,), default_axes(layer))

    @property
    def layer(self) -> Layer:
        return self.layers[0]

    def dataset(self) -> Dataset:
        """Reads no pixel, except to join several layers that are in memory."""
        dataset = self.first_dataset()
        if len(self.layers) == 1:
            return dataset
        arrays = [self._level(layer) for layer in self.layers]
        if "C" in dataset.axes or any(array.shape != dataset.data.shape for array in arrays):
            raise RoseCDLError(
                "Layers used as channels must have one channel each, and the same size. Untick the others."
            )
        if all(type(array) is np.ndarray for array in arrays):
            data = np.stack(arrays)
        else:
            import dask.array as da

            data = da.stack([da.asarray(array) for array in arrays])
        return replace(
            dataset,
            data=data,
            axes="C" + dataset.axes,
            scale=(1.0, *dataset.scale),
            units=("", *dataset.units),
            origin=dataset.origin and (0.0, *dataset.origin),
            ticks=dataset.ticks and (None, *dataset.ticks),
            channel_names=tuple(layer.name for layer in self.layers),
        )

    def sources(self) -> tuple[Source, ...]:
        sources = []
        for layer in self.layers:
            origin = self._intact(layer)
            known = origin.sources if origin else (Source(),)
            if len(known) > 1 and not all(source.path for source in known):
                known = (Source(),)
            sources += [replace(source, layer=layer.name, level=source.level + self.level) for source in known]
        return tuple(sources)

    def sides(self) -> dict[str, int]:
        """The size along each axis, channels included."""
        dataset = self.first_dataset()
        sides = dict(zip(dataset.axes, dataset.data.shape, strict=True))
        return sides | {"C": len(self.layers)} if len(self.layers) > 1 else sides

    def extent(self) -> dict[str, int]:
        dataset = self.first_dataset()
        return extent_of(dataset.axes, dataset.data.shape)

    def placement(self, viewer: ViewerModel) -> Placement:
        return Placement(viewer, self.layer, self.layer_axes, self.extent())

    def summary(self) -> str:
        sides = self.sides()
        text = f"{sides['Y']} × {sides['X']} pixels" if "Y" in sides else f"{sides['X']:,} samples"
        if (planes := prod(side for axis, side in sides.items() if axis not in "CYX")) > 1:
            text = f"{planes:,} {'planes' if 'Y' in sides else 'signals'} of {text}"
        return f"{text}, {sides['C']} channels" if sides.get("C", 1) > 1 else text

    def first_dataset(self) -> Dataset:
        """Of the first layer alone, which tells the scale and the units."""
        layer, origin = self.layer, origin_of(self.layer)
        if origin and origin.is_signal:
            return origin.dataset
        is_rgb = getattr(layer, "rgb", False)
        axes = self.layer_axes + "C" * is_rgb
        if len(set(axes)) < len(axes) or "X" not in axes:
            raise RoseCDLError(
                "These axes do not add up. Choose one axis of columns, and at most one each of rows and channels"
                + (": the colours of this layer are its channels already." if is_rgb else ".")
            )
        data = self._level(layer)
        shrink = np.divide(layer.level_shapes[0], layer.level_shapes[self.level])
        scale, units = self._layer_calibration()
        own = Dataset(data, axes, (*(scale * shrink).tolist(), *[1.0] * is_rgb), (*units, *[""] * is_rgb), layer.name)
        if origin is None:
            return own
        file = origin.dataset
        if self._intact(layer) and self.layer_axes == origin.layer_axes and file.axes != axes:
            # The layer shows the file's axes in another order, and a script would read them in the file's.
            order = [axes.index(axis) for axis in file.axes]
            own = replace(
                own,
                data=(file.data, *file.levels)[self.level],
                axes=file.axes,
                scale=tuple(own.scale[i] for i in order),
                units=tuple(own.units[i] for i in order),
            )
        keeps_sky = self.level == 0 and self.layer_axes.endswith("YX")
        own = replace(self._placed(own, origin), path=file.path, part=file.part, channel_names=file.channel_names)
        own = replace(own, joined=file.joined)
        return replace(own, wcs=file.wcs, header=file.header, companions=file.companions) if keeps_sky else own

    def _placed(self, own: Dataset, origin: Origin) -> Dataset:
        """With the file's origin along each axis on which the layer still has the file's step."""
        file, (scale, _) = origin.dataset, self._layer_calibration()
        values: list[float] = [0.0] * len(own.axes)
        ticks: list[Any] = [None] * len(own.axes)
        for axis, in_file, step in zip(self.layer_axes, origin.layer_axes, scale, strict=True):
            at, file_at = own.axes.index(axis), file.axes.index(in_file)
            if file.origin and step == file.scale[file_at]:
                # The first pixel of a coarser level is centred further in.
                values[at] = file.origin[file_at] + (own.scale[at] - step) / 2
            if file.ticks and step == file.scale[file_at] == own.scale[at]:
                ticks[at] = file.ticks[file_at]
        return replace(own, origin=tuple(values) if any(values) else (), ticks=tuple(ticks) if file.ticks else ())

    def _layer_calibration(self) -> tuple[Any, list[str]]:
        """The layer's scale and units, or the file's along the axes where the layer has none."""
        scale = np.array(self.layer.scale, dtype=float)
        units = ["" if str(unit) == "pixel" else f"{unit:~}" for unit in self.layer.units]
        if origin := origin_of(self.layer):
            for dim, axis in enumerate(origin.layer_axes):
                index = origin.dataset.axes.index(axis)
                step, unit = origin.dataset.scale[index], origin.dataset.units[index]
                if not units[dim] and scale[dim] in (1, step):
                    scale[dim], units[dim] = step, unit
        return scale, units

    def _level(self, layer: Layer) -> Any:
        return layer.data[min(self.level, len(layer.data) - 1)] if layer.multiscale else layer.data

    def _intact(self, layer: Layer) -> Origin | None:
        """The layer's origin, if reading its file again gives this data."""
        origin = origin_of(layer)
        if origin is None or origin.shown is not finest_level(layer):
            return None
        in_file_order = origin.is_signal or origin.dataset.axes.startswith(origin.layer_axes)
        return origin if in_file_order or self.layer_axes == origin.layer_axes else None
