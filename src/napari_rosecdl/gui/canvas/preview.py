"""The events of a long search as plain points, while its tiles finish. They are no part of any review."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Points
from numpy.typing import NDArray

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.gui.canvas.owned_layers import MARKS, PREVIEW, OwnedLayers
from napari_rosecdl.gui.canvas.stage import Stage
from napari_rosecdl.gui.garbage import old_objects
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.review.colours import pattern_colour

# The pace of a search is known after the first of these seconds. With less than the second left, a layer that came
# and went would only flicker, and delay the result.
_LEAST_SECONDS_GONE, _LEAST_SECONDS_LEFT = 1.0, 2.0
_DOT_SCREEN_PIXELS = 6
_NAPARIS_SIZE_LIMITS = (2, 10_000)


class Preview:
    def __init__(self, viewer: ViewerModel, stage: Stage, selection: Selection) -> None:
        self._stage, self._selection = stage, selection
        self._placement = selection.placement(viewer)
        self._owned = OwnedLayers(viewer, selection.layer)
        self._found: list[NDArray[Any]] = []
        self._layer: Points | None = None
        self._n_drawn = 0
        self._began: tuple[float, float] | None = None
        """The time and the fraction done when the first events came."""

    def hear(self, progress: Progress) -> None:
        if progress.events is not None:
            self._began = self._began or (time.monotonic(), progress.fraction)
            if len(progress.events):
                self._found.append(np.column_stack([progress.events[axis] for axis in self._placement.extent]))
        if self._stage.covers(self._selection.layers):
            self._owned.hide()
        else:
            self._owned.show()
        # A layer that the user has deleted stays away.
        is_wanted = bool(self._owned.present) if self._n_drawn else self._is_long(progress.fraction)
        if is_wanted and len(self._found) > self._n_drawn:
            self._draw()

    def hand_over(self, owned: OwnedLayers) -> None:
        """Become the marks of a set that has none. napari takes most of a second to swap one layer for another."""
        layer = self._owned.get(PREVIEW)
        if layer is not None and layer.visible and owned.get(MARKS) is None:
            layer.data = layer.data[:0]
            layer.current_face_color, layer.canvas_size_limits = "transparent", _NAPARIS_SIZE_LIMITS
            self._owned.pass_on(PREVIEW, owned, MARKS)

    def remove(self) -> None:
        self._owned.remove()
        self._placement.viewer.layers.events.removing.disconnect(self._on_removing)
        old_objects.bring_back()

    def _on_removing(self, event: Any) -> None:
        """napari must find what an older layer leaves: some graphics drivers crash if it stays."""
        if self._placement.viewer.layers[event.index] is not self._layer:
            old_objects.bring_back()

    def _is_long(self, fraction: float) -> bool:
        if self._began is None:
            return False
        gone, done = time.monotonic() - self._began[0], fraction - self._began[1]
        return gone >= _LEAST_SECONDS_GONE and gone * (1 - fraction) > _LEAST_SECONDS_LEFT * done

    def _draw(self) -> None:
        self._n_drawn, placement = len(self._found), self._placement
        points = placement.to_layer(np.concatenate(self._found))
        if (layer := self._owned.get(PREVIEW)) is None:
            colour, limits = pattern_colour(NO_PATTERN), (_DOT_SCREEN_PIXELS,) * 2
            look = {"face_color": colour, "border_color": colour, "canvas_size_limits": limits}
            old_objects.set_aside()
            placement.viewer.layers.events.removing.connect(self._on_removing)
            self._layer = self._owned.put(PREVIEW, Points, points, placement.transform(), **look)
            self._owned.update(PREVIEW, {"editable": False})
            return
        # Quietly: the search has the cores, and napari would answer with a repaint of the whole window.
        with layer.events.blocker_all():
            layer.data, layer.editable = points, False
        layer.refresh(thumbnail=False)
