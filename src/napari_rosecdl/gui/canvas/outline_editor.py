"""A small Labels layer round the current event, on which paint and the eraser change its outline."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Labels
from napari.utils import CyclicLabelColormap
from napari.utils.notifications import show_warning
from numpy.typing import NDArray
from qtpy.QtCore import QTimer

from napari_rosecdl.gui.canvas.owned_layers import OUTLINE, OwnedLayers
from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state.colours import YELLOW
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.io.shelf import copy_of

# In pixels: so far can one stroke reach beyond the event's box. The layer then grows with the box.
_MARGIN = 256


class OutlineEditor:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self._owned, self._placement = session, owned, placement
        self._worker = Worker(show_warning)
        self._event: int | None = None
        self._corner: dict[str, int] = {}
        self._shown = np.zeros(0, np.uint8)
        """The layer's data, as the review has it."""
        # Not at once: napari is still inside its stroke, and the answer replaces the layer's data.
        self._timer = QTimer(singleShot=True, timeout=self._take_paint)

    @property
    def is_behind(self) -> bool:
        return self._timer.isActive() or self._worker.busy

    def draw(self) -> None:
        session, event = self._session, self._session.current
        if not session.edits_outline or event is None or session.is_signal:
            self.close()
        elif session.review.state.table["outline"].iloc[event]:
            self._worker.cancel()
            self._show(event, session.review.outline(event))
        else:
            # Until its pixels are there, paint would go to the event before.
            self._event, review = None, copy_of(session.review)
            self._owned.update(OUTLINE, {"editable": False})
            self._worker.start(lambda _: review.outline(event), partial(self._show, event))

    def close(self) -> None:
        self._event = None
        self._timer.stop()
        self._worker.cancel()
        if (layer := self._owned.get(OUTLINE)) is not None:
            layers, source = self._placement().viewer.layers, self._placement().layer
            if layers.selection.active is layer and source in layers:
                layers.selection.active = source
            self._owned.remove(OUTLINE)

    def _show(self, event: int, pixels: NDArray[np.int64]) -> None:
        placement, review = self._placement(), self._session.review
        extent, along = placement.extent, dict(zip("yx", pixels.T, strict=True))
        along = {axis: along.get(axis, np.array([at])) for axis, at in zip(extent, review.position(event), strict=True)}
        margins = {axis: _MARGIN * (axis in "yx") for axis in extent}
        corner = {axis: max(int(along[axis].min()) - margins[axis], 0) for axis in extent}
        sides = [min(int(along[axis].max()) + 1 + margins[axis], side) - corner[axis] for axis, side in extent.items()]
        mask = np.zeros(sides, np.uint8)
        mask[tuple(along[axis] - corner[axis] for axis in extent)] = 1
        self._event, self._corner, self._shown = event, corner, np.array(placement.on_layer_axes(mask))
        is_new, colours = self._owned.get(OUTLINE) is None, CyclicLabelColormap(colors=["transparent", YELLOW])
        layer = self._owned.put(
            OUTLINE, Labels, self._shown.copy(), placement.transform(corner), colormap=colours, opacity=0.5
        )
        if layer is None:
            return
        layer.editable = True
        if is_new:
            layer.brush_size, placement.viewer.layers.selection.active = 5, layer
            # napari's own undo gives no "paint".
            for name in ("paint", "set_data"):
                self._owned.listen(OUTLINE, name, lambda _: self._timer.start())
        if layer.mode == "pan_zoom":
            layer.mode = "paint"

    def _take_paint(self) -> None:
        if self._event is None or (layer := self._owned.get(OUTLINE)) is None:
            return
        placement, changed = self._placement(), (layer.data > 0) != (self._shown > 0)
        if changed.any():
            # A channel's slider shows one copy of the outline, and a stroke changes only that one.
            others = tuple(dim for dim, axis in enumerate(placement.layer_axes) if axis not in "YX")
            mask = self._shown.any(axis=others) ^ changed.any(axis=others)
            mask = mask.T if placement.layer_axes.index("X") < placement.layer_axes.index("Y") else mask
            self._session.review.set_outline(self._event, np.argwhere(mask) + np.array([self._corner[x] for x in "yx"]))
