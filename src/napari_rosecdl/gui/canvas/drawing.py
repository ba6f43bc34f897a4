"""One review drawn in a set of layers, which are kept in step with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari_rosecdl.gui.canvas.atom_layers import MOSAICS, show_atoms
from napari_rosecdl.gui.canvas.line_marks import LineMarks
from napari_rosecdl.gui.canvas.map_layers import MapLayers
from napari_rosecdl.gui.canvas.marks import Marks
from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers
from napari_rosecdl.gui.state import maps
from napari_rosecdl.gui.state.placement import TRANSFORM, Placement
from napari_rosecdl.gui.state.session import Session


class Drawing:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self.owned, self._placement = session, owned, placement
        self.maps = MapLayers(session.review, owned, placement)
        self._marks = Marks(session, owned, placement)
        self._lines = LineMarks(session, owned, placement)
        viewer, source = placement().viewer, placement().layer
        owned.serve(source)
        self.draw()
        self._links: list[tuple[Any, Any]] = [
            (session.changed, self._on_change),
            (source.events.name, owned.rename),
            (viewer.dims.events.point, self._on_slider),
            (viewer.scene.camera.events.center, self.maps.follow),
            (viewer.scene.camera.events.zoom, self._on_zoom),
            *((source.events[name], self._on_move) for name in TRANSFORM),
        ]
        for signal, slot in self._links:
            signal.connect(slot)

    def draw(self) -> None:
        if self._session.is_signal:
            self.owned.remove(*maps.ROLES, *MOSAICS)
        else:
            self.maps.draw()
            show_atoms(self._session.review.run, self.owned, self._placement())
        self._marks.draw()
        self._lines.draw()

    def close(self) -> None:
        """Leave the layers as they are, for another review to take."""
        for signal, slot in self._links:
            signal.disconnect(slot)
        self.maps.stop()
        self.owned.stop_listening()

    def _on_change(self, what: str) -> None:
        session = self._session
        if what == "result":
            self._marks.point_out(None)
            self._lines.point_out(None)
            self.draw()
        elif what != "visit":
            self._marks.draw()
            self._lines.draw()
            self.maps.follow()
        elif session.current is not None:
            self._marks.point_out(session.current)
            self._lines.point_out(session.current)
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
