"""All the reviews of one viewer. They belong to the viewer, so closing the panel loses none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.notifications import show_warning
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state.origin import origin_of
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.review.review import Review

SAVED_REVIEW_KEY = "rosecdl_saved_review"
"""Under this key of a layer's metadata the reader leaves a review, which the workspace takes."""
# In screen pixels: a press that moves further is a drag, and a click this near to an event means that event.
_CLICK_SLACK, _AIM = 4, 7


class Workspace:
    changed = Signal(str)
    """Emits what the current session does, and "session" when another becomes current."""

    @classmethod
    def of(cls, viewer: ViewerModel) -> Workspace:
        # napari hands plugins a proxy, whose layers are never identical to themselves.
        viewer = getattr(viewer, "__wrapped__", viewer)
        # A workspace is one of the viewer's mouse callbacks, which also makes it live exactly as long.
        known = [callback for callback in viewer.mouse_drag_callbacks if isinstance(callback, cls)]
        return known[0] if known else cls(viewer)

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = viewer
        self.displays: list[Display] = []
        self.current: Display | None = None
        self.is_adding = False
        """Whether a click adds an event, or else chooses one."""
        self._console: dict[str, Any] = {}
        self._fillers: dict[Layer, Worker] = {}
        self._arrivals = QTimer(singleShot=True, timeout=self.take_in_layers)
        viewer.mouse_drag_callbacks.append(self)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        self.take_in_layers()

    def display_of(self, layer: Layer) -> Display | None:
        return next((display for display in self.displays if display.selection.layer is layer), None)

    def show(self, review: Review, selection: Selection) -> Display:
        """Show a review, in place of any other of the same layer."""
        if earlier := self.display_of(selection.layer):
            self._drop(earlier)
        display = Display(self.viewer, review, selection)
        self.displays.append(display)
        display.draw()
        if display.session.current is not None:
            display.placement().show_plane(review.position(display.session.current))
        self.switch_to(display)
        return display

    def switch_to(self, display: Display | None) -> None:
        if self.current is not None:
            self.current.session.changed.disconnect(self._relay)
        self.current = display
        if display is not None:
            display.session.changed.connect(self._relay)
        self._relay("session")

    def click(self, position: Any, screen_pixel: float) -> None:
        """Add or choose the event at a position in the current review's data. `screen_pixel` is in samples."""
        if self.current is None:
            return
        session = self.current.session
        if self.is_adding:
            try:
                session.add(position)
            except RoseCDLError as error:
                show_warning(str(error))
        elif (event := session.event_at(position, _AIM * screen_pixel)) is not None:
            session.visit(event)

    def take_in_layers(self) -> None:
        """Finish what the reader, which has no viewer, could only begin."""
        for layer in list(self.viewer.layers):
            if (review := layer.metadata.pop(SAVED_REVIEW_KEY, None)) is not None:
                self.show(review, Selection.of(layer)).fit_view()
            origin = origin_of(layer, ask_file=False)
            if origin and origin.fill_overview and layer not in self._fillers:
                self._fillers[layer] = Worker(show_warning)
                self._fillers[layer].start(origin.fill_overview, lambda _: None, layer.refresh)

    def __call__(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        pressed_at, world, active = np.array(event.pos), event.position, viewer.layers.selection.active
        is_click = event.button == 1 and viewer.dims.ndisplay == 2 and (active is None or active.mode == "pan_zoom")
        yield
        while event.type == "mouse_move":
            is_click &= np.abs(event.pos - pressed_at).max() <= _CLICK_SLACK
            yield
        if is_click and self.current is not None and self.current.is_on_canvas:
            placement = self.current.placement()
            self.click(placement.from_world(world), 1 / (placement.sample_width() * viewer.scene.camera.zoom))

    def _relay(self, what: str) -> None:
        if self.current is not None and what in ("session", "result", "threshold") and hasattr(self.viewer, "window"):
            # Until the console opens, napari holds only weak references to these.
            self._console = {"rosecdl_result": self.current.review.result, "rosecdl_review": self.current.review}
            self.viewer.update_console(self._console)
        self.changed.emit(what)

    def _on_inserted(self) -> None:
        self._arrivals.start()

    def _on_removed(self, event: Any) -> None:
        if filler := self._fillers.pop(event.value, None):
            filler.cancel()
        for display in list(self.displays):
            if not display.is_on_canvas:
                display.maps.stop()
                if not display.review.has_unsaved_changes:
                    self._drop(display)

    def _drop(self, display: Display) -> None:
        self.displays.remove(display)
        display.close()
        if display is self.current:
            self.switch_to(self.displays[-1] if self.displays else None)
        else:
            self.changed.emit("events")
