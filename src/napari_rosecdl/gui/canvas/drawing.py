"""One review drawn in a set of layers, which are kept in step with it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QTimer

from napari_rosecdl.gui.canvas.atom_layers import show_atoms
from napari_rosecdl.gui.canvas.count_layers import CountLayers
from napari_rosecdl.gui.canvas.line_marks import LineMarks
from napari_rosecdl.gui.canvas.map_layers import MapLayers
from napari_rosecdl.gui.canvas.marks import Marks
from napari_rosecdl.gui.canvas.outline_editor import OutlineEditor
from napari_rosecdl.gui.canvas.owned_layers import LINES, MARKS, MOSAICS, OwnedLayers
from napari_rosecdl.gui.jobs import TURN_MS
from napari_rosecdl.gui.state import maps
from napari_rosecdl.gui.state.placement import TRANSFORM, Placement
from napari_rosecdl.gui.state.session import Session


class Drawing:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self.owned, self._placement = session, owned, placement
        self.maps = MapLayers(session.review, owned, placement)
        self._marks = Marks(session, owned, placement)
        self._lines = LineMarks(session, owned, placement)
        self._counts = CountLayers(session, owned, placement)
        self._editor = OutlineEditor(session, owned, placement)
        viewer, source = placement().viewer, placement().layer
        owned.serve(source)
        self._waiting: list[Callable[[], None]] = []
        self._turns = QTimer(singleShot=True, interval=TURN_MS, timeout=self._add_next)
        self._update_present()
        self._turns.start()
        self._links: list[tuple[Any, Any]] = [
            (session.changed, self._on_change),
            (session.recounted, self._counts.draw),
            (source.events.name, owned.rename),
            (viewer.dims.events.point, self._on_slider),
            (viewer.scene.camera.events.center, self.maps.follow),
            (viewer.scene.camera.events.zoom, self._on_zoom),
            *((source.events[name], self._on_move) for name in TRANSFORM),
        ]
        for signal, slot in self._links:
            signal.connect(slot)

    @property
    def is_behind(self) -> bool:
        """A new drawing adds the layers that it lacks one at a time: napari takes a tenth of a second over each."""
        return bool(self._waiting)

    @property
    def is_busy(self) -> bool:
        """Whether the counts or the outline in the layers still lag behind the review."""
        return self._counts.is_behind or self._editor.is_behind

    def draw(self) -> None:
        self._update_present()
        self.finish()

    def finish(self) -> None:
        while self._waiting:
            self._waiting.pop(0)()

    def close(self) -> None:
        """Leave the layers as they are, for another review to take."""
        for signal, slot in self._links:
            signal.disconnect(slot)
        self._waiting = []
        self.maps.stop()
        self._counts.stop()
        self._editor.close()
        self.owned.stop_listening()

    def _update_present(self) -> None:
        """Draw in the layers that are there, and leave the others waiting, those that are seen first."""
        run = self._session.review.run
        steps: dict[str, Callable[[], None]] = {MARKS: self._marks.draw, LINES: self._lines.draw}
        if not self._session.is_signal:
            steps |= {role: partial(show_atoms, role, run, self.owned, self._placement()) for role in MOSAICS}
            steps |= {role: partial(self.maps.draw, role) for role in maps.ROLES if run.can_resume}
        if unwanted := [role for role in (*maps.ROLES, *MOSAICS) if role not in steps]:
            self.owned.remove(*unwanted)
        self.maps.stop()
        self._waiting = [step for role, step in steps.items() if self.owned.get(role) is None]
        for step in [step for step in steps.values() if step not in self._waiting]:
            step()
        self._counts.draw()
        self._editor.draw()

    def _add_next(self) -> None:
        if self._waiting:
            self._waiting.pop(0)()
            self._turns.start()

    def _on_change(self, what: str) -> None:
        session = self._session
        if what == "result":
            self.draw()
        elif what != "visit":
            self._marks.draw()
            self._lines.draw()
            self.maps.follow()
            self._counts.follow()
            self._editor.draw()
        elif session.current is not None:
            self._editor.draw()
            self._marks.follow_visit()
            self._lines.follow_visit()
            position, side = session.whole_of(session.current_row)
            if session.is_signal:
                self._placement().show_plane(position)
            else:
                self._placement().look_at(position, side)

    def _on_slider(self) -> None:
        self._marks.follow_sliders()
        self._lines.follow_sliders()
        self.maps.follow()

    def _on_zoom(self) -> None:
        self._marks.follow_zoom()
        self._lines.follow_zoom()
        self.maps.follow()

    def _on_move(self) -> None:
        self._marks.align()
        self._lines.align()
        self.draw()
