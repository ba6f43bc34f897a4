"""The atom size as a box on the image, which the user may move and resize."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Shapes

from napari_rosecdl.gui.canvas.owned_layers import SIZE_BOX, OwnedLayers
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.colours import YELLOW
from napari_rosecdl.gui.state.selection import Selection

_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2
_EDGE_OF_SIDE = 0.04


class SizeBox:
    def __init__(self, viewer: ViewerModel, selection: Selection, on_resize: Callable[[tuple[int, int]], None]) -> None:
        self.selection, self._on_resize = selection, on_resize
        self._owned = OwnedLayers(viewer, selection.layer)
        self._placement = selection.placement(viewer)
        self._columns = [list(self._placement.extent).index(axis) for axis in "yx"]
        self._centre = np.array([(part.start + part.stop - 1) / 2 for part in self._placement.field_of_view().values()])
        self._size = (0, 0)
        self._is_writing = False

    def show(self, size: tuple[int, int]) -> None:
        layer = self._owned.get(SIZE_BOX)
        if layer is None or size != self._size:
            corners = np.tile(self._centre, (4, 1))
            corners[:, self._columns] += _CORNERS * size
            self._is_writing = True
            is_new, text = layer is None, {"color": YELLOW, "anchor": "upper_left", "size": 11}
            outline = [self._placement.to_layer(corners)]
            layer = self._owned.put(
                SIZE_BOX,
                Shapes,
                outline,
                self._placement.transform(),
                edge_color=YELLOW,
                face_color="transparent",
                opacity=1,
                text=text,
            )
            self._is_writing = False
            if layer is None:
                return
            if is_new:
                layer.events.data.connect(self._on_edit)
                self._placement.viewer.layers.selection.active = layer
                layer.mode = "select"
        self._size = size
        layer.edge_width = [float(_EDGE_OF_SIDE * max(size) * self._placement.pixel_size[-1])] * layer.nshapes
        layer.text.string = {"constant": wording.size(size, self.selection.first_dataset())}

    def remove(self) -> None:
        self._owned.remove()

    def _on_edit(self, event: Any) -> None:
        if self._is_writing or event.action != "changed" or not event.source.nshapes:
            return
        corners = np.array([self._placement.from_layer(corner) for corner in event.source.data[0]])
        self._centre = corners.mean(axis=0)
        height, width = np.maximum(np.ptp(corners[:, self._columns], axis=0).round(), 1).astype(int).tolist()
        if (height, width) != self._size:
            self._size = height, width
            self._on_resize(self._size)
