"""All the reviews of one viewer. They belong to the viewer, so closing the panel loses none."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.notifications import show_warning
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.autosave import Autosave
from napari_rosecdl.gui.canvas.covering import data_layers
from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.canvas.pyramid_filler import PyramidFiller
from napari_rosecdl.gui.canvas.stage import Stage
from napari_rosecdl.gui.open_folder import OpenFolder
from napari_rosecdl.gui.recovery import Recovery
from napari_rosecdl.gui.state.placement import TRANSFORM, fit_view
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.lessons.lesson import Lesson

SAVED_REVIEW_KEY = "rosecdl_saved_review"
"""Under this key of a layer's metadata the reader leaves a review, which the workspace takes."""
# In screen pixels: a press that moves further is a drag, and a click this near to an event means that event.
_CLICK_SLACK, _AIM = 4, 7
# The events of the list of layers, and of those in it, after which another image may be in view.
_VIEW_EVENTS = {"inserted", "removed", "reordered", "visible", "opacity", "blending", *TRANSFORM}


class Workspace:
    changed = Signal(str)
    """Emits what the current session does, and "session" when another becomes current."""
    recounted = Signal()
    """Emits when the current session's counts have changed."""
    came_into_view = Signal(object)
    """Emits the layer of an image that is now seen in place of another."""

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
        self.stage = Stage(viewer, self.displays)
        self.autosave = Autosave(self._take_stock)
        self.recovery = Recovery(self.autosave)
        self.folder = OpenFolder(self)
        self.lessons: tuple[Lesson, ...] = ()
        """The last is in use. The others are for undoing it."""
        self.is_adding = False
        """Whether a click adds an event, or else chooses one."""
        self._console: dict[str, Any] = {}
        self._fillers: dict[Layer, PyramidFiller] = {}
        self._follows_view = False
        self._front: Layer | None = None
        self._active: Layer | None = None
        # Not at once: napari is still inside its change to the list, and the answer may add or remove a layer.
        self._settled = QTimer(singleShot=True, timeout=self.catch_up)
        viewer.mouse_drag_callbacks.append(self)
        viewer.layers.events.connect(self._on_layers)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.layers.selection.events.active.connect(self._catch_up_soon)
        viewer.canvas.grid.events.enabled.connect(self._catch_up_soon)
        self.catch_up()

    def start_saving(self) -> None:
        """Save automatically, and look for what was left unsaved. A script that opens no panel leaves no files."""
        if not self.autosave.is_running:
            self.autosave.start()
            self.recovery.look()

    def follow_view(self) -> None:
        """From now on, show only the marks of the image in view. A script that opens no panel keeps all of its own."""
        self._follows_view = True
        self.catch_up()

    @property
    def lesson(self) -> Lesson | None:
        return self.lessons[-1] if self.lessons else None

    @property
    def is_covered(self) -> bool:
        """Whether the canvas shows another image in place of the current review's."""
        return self.current is not None and bool(self.stage.covers(self.current.selection.layers))

    @property
    def is_drawing(self) -> bool:
        """Whether a review still waits for some of its layers."""
        return any(display.drawing is not None and display.drawing.is_behind for display in self.displays)

    @property
    def is_filling(self) -> bool:
        """Whether a view of a large image is still being read."""
        return any(filler.busy for filler in self._fillers.values())

    def display_of(self, layer: Layer) -> Display | None:
        return next((display for display in self.displays if display.selection.layer is layer), None)

    def unsaved(self) -> dict[Review, str]:
        """The reviews that closing would lose, with the names of their layers. A folder's are on its shelf."""
        others = [display for display in self.displays if display is not self.folder.display]
        return {shown.review: shown.selection.layer.name for shown in others if shown.review.has_unsaved_changes}

    def show(self, review: Review, selection: Selection, *, own_layers: bool = False) -> Display:
        """Show a review, in place of any other of the same layer."""
        display = Display(self.viewer, review, selection)
        if earlier := self.display_of(selection.layer):
            self.displays[self.displays.index(earlier)] = display
            self.stage.hand_over(earlier, display)
        else:
            self.displays.append(display)
        self.bring_forward(display, own_layers=own_layers)
        if display.session.current is not None:
            display.placement().show_plane(review.position(display.session.current))
        return display

    def bring_forward(self, display: Display, *, own_layers: bool = False) -> None:
        """Make a review the current one, with its image in view."""
        was_behind = self._follows_view and self.stage.bring_forward(display.selection.layers)
        if own_layers:
            self.stage.give_own_layers(display)
        self._active = self.viewer.layers.selection.active
        self.switch_to(display)
        self.catch_up()
        if was_behind:
            display.fit_view()

    def look_at(self, layer: Layer) -> None:
        """Put an image in view, with its review if it has one."""
        if display := self.display_of(layer):
            self.bring_forward(display)
        elif self.stage.bring_forward([layer]):
            fit_view(self.viewer, layer)

    def switch_to(self, display: Display | None) -> None:
        if self.current is not None:
            self.current.session.changed.disconnect(self._relay)
            self.current.session.recounted.disconnect(self.recounted)
        self.current = display
        if display is not None:
            self.stage.draw(display)
            display.session.changed.connect(self._relay)
            display.session.recounted.connect(self.recounted)
        self._relay("session")

    def forget(self, display: Display) -> None:
        self.stage.erase(display)
        self.displays.remove(display)
        if display is self.current:
            self.switch_to(self.displays[-1] if self.displays else None)
        else:
            self.changed.emit("events")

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

    def catch_up(self) -> None:
        """Answer all that has happened to the list of layers."""
        self._take_in_layers()
        active = self.viewer.layers.selection.active
        clicked, self._active = None if active is self._active else active, active
        if self._follows_view:
            self._switch_to_view(clicked)
        self._drop_closed()
        if self._follows_view:
            self.stage.hide_covered()
            self._announce_front()

    def _take_stock(self) -> dict[Review, str]:
        # The console can change the folder's review while another is the current one.
        self.folder.keep()
        return self.unsaved()

    def _switch_to_view(self, clicked: Layer | None) -> None:
        """Of several that are in view, side by side or as channels, the one that was clicked, or else the same."""
        seen = [display for display in self.displays if self.stage.is_in_view(display)]
        if not seen:
            return
        index = self.viewer.layers.index
        best = max(seen, key=lambda it: (it.selection.layer is clicked, it is self.current, index(it.selection.layer)))
        if best is self.current:
            self.stage.draw(best)
        else:
            self.switch_to(best)

    def _announce_front(self) -> None:
        if self.current is None:
            seen = [layer for layer in data_layers(self.viewer) if layer.visible and isinstance(layer, Image)]
        else:
            seen = [self.current.selection.layer, *self.stage.covers(self.current.selection.layers)]
        earlier, self._front = self._front, seen[-1] if seen else None
        if self._front is not None and self._front is not earlier:
            self.came_into_view.emit(self._front)

    def _drop_closed(self) -> None:
        """The review of a deleted image goes too, unless verdicts or a script's layers would go with it."""
        for display in list(self.displays):
            if display.is_open or (display.is_drawn and self.stage.has_own_layers(display)):
                continue
            self.stage.erase(display)
            if not display.review.has_unsaved_changes:
                self.forget(display)

    def _take_in_layers(self) -> None:
        """Finish what the reader, which has no viewer, could only begin."""
        for layer in list(self.viewer.layers):
            if (review := layer.metadata.pop(SAVED_REVIEW_KEY, None)) is not None:
                self.show(review, Selection.of(layer)).fit_view()
            if layer.multiscale and layer not in self._fillers:
                self._fillers[layer] = PyramidFiller(layer)

    def __call__(self, viewer: ViewerModel, event: Any) -> Iterator[None]:
        pressed_at, world, active = np.array(event.pos), event.position, viewer.layers.selection.active
        is_click = event.button == 1 and viewer.dims.ndisplay == 2 and (active is None or active.mode == "pan_zoom")
        yield
        while event.type == "mouse_move":
            is_click &= np.abs(event.pos - pressed_at).max() <= _CLICK_SLACK
            yield
        if is_click and self.current is not None and self.current.drawing is not None and not self.is_covered:
            placement = self.current.placement()
            self.click(placement.from_world(world), 1 / (placement.sample_width() * viewer.scene.camera.zoom))

    def _relay(self, what: str) -> None:
        if self.current is not None and what in ("session", "result", "threshold"):
            # Until the console opens, napari holds only weak references to these.
            self._console = {"rosecdl_result": self.current.review.result, "rosecdl_review": self.current.review}
            # A viewer has no console if it has no window, or if that is closed.
            with suppress(AttributeError):
                self.viewer.update_console(self._console)
        if what != "visit":
            self.folder.keep()
        self.changed.emit(what)

    def _on_layers(self, event: Any) -> None:
        if event.type in _VIEW_EVENTS:
            self._catch_up_soon()

    def _catch_up_soon(self) -> None:
        self._settled.start()

    def _on_removed(self, event: Any) -> None:
        if filler := self._fillers.pop(event.value, None):
            filler.stop()
