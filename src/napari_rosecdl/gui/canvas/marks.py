"""The events as a Points layer: coloured by pattern, shaped by verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Points
from napari.utils.colormaps.standardize_color import transform_color

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers
from napari_rosecdl.gui.state.colours import GREY
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import ACCEPTED, NO_PATTERN, REJECTED, UNREVIEWED

_ROLE = "detections"
# A ring this many times as wide as its event leaves the event's corners free.
_RING = 1.45
# A long trail gets a ring at its strongest point, not one round half the image.
_MAX_RING_ATOMS = 1.5
_RING_ON_SIGNAL_PICTURE = 22
_THIN, _THICK = 0.07, 0.13
# In screen pixels: a mark stays visible however far out the view is.
_SIZE_LIMITS = (9, 10_000)


class Marks:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self._owned, self._placement = session, owned, placement
        self._events = session.events
        self._is_writing = False
        self._outlined: int | None = None

    def draw(self) -> None:
        """Write the events into the layer, strongest first as in the review's own table."""
        placement = self._placement()
        self._events = events = self._session.review.events
        self._is_writing = True
        try:
            layer = self._owned.get(_ROLE) or self._new_layer()
            if layer is None:
                return
            with layer.block_update_properties():
                layer.selected_data = set()
                layer.data = placement.to_layer(events[list(placement.extent)])
                layer.features = events.reset_index(names="event")
                self._style(layer)
            self.point_out(self._outlined)
        finally:
            self._is_writing = False

    def point_out(self, event: int | None) -> None:
        """Make the mark of one event a square."""
        self._outlined = event
        if (layer := self._owned.get(_ROLE)) is not None and len(self._events):
            symbols = np.where(self._events["verdict"] == REJECTED, "x", "disc")
            symbols = np.where(self._events.index == event, "square", symbols)
            layer.symbol = symbols if (symbols != "disc").any() else "disc"

    def follow_sliders(self) -> None:
        """Keep the marks in view on every channel."""
        placement, layer = self._placement(), self._owned.get(_ROLE)
        if layer is not None and len(layer.data) and "C" in placement.layer_axes:
            dim = placement.layer_axes.index("C")
            if placement.to_layer([0] * len(placement.extent))[0, dim] != layer.data[0, dim]:
                self.draw()

    def align(self) -> None:
        self._owned.update(_ROLE, self._placement().transform())

    def _new_layer(self) -> Any:
        placement = self._placement()
        layer = self._owned.put(
            _ROLE,
            Points,
            np.empty((0, placement.layer.ndim)),
            placement.transform(),
            face_color="transparent",
            canvas_size_limits=_SIZE_LIMITS,
        )
        if layer is not None:
            layer.events.data.connect(self._on_edit)
        return layer

    def _style(self, layer: Points) -> None:
        events, placement = self._events, self._placement()
        layer.feature_defaults = {
            **{name: "" if kind.kind in "OT" else 0 for name, kind in layer.features.dtypes.items()},
            **{"event": -1, "score": np.nan, "similarity": np.nan, "pattern": NO_PATTERN, "verdict": UNREVIEWED},
        }
        if not len(events):
            return
        sides = np.minimum(self._session.sides(events), _MAX_RING_ATOMS * max(self._session.review.run.atom_size))
        sizes = _RING * sides * placement.pixel_size[placement.layer_axes.index("X")]
        layer.size = np.full(len(events), _RING_ON_SIGNAL_PICTURE) if self._session.is_signal else sizes
        accepted, rejected = ((events["verdict"] == verdict).to_numpy(dtype=bool) for verdict in (ACCEPTED, REJECTED))
        patterns, rows = np.unique(events["pattern"].to_numpy(), return_inverse=True)
        colours = transform_color([pattern_colour(pattern) for pattern in patterns])[rows]
        layer.border_color = np.where(rejected[:, None], transform_color(GREY), colours)
        layer.border_width = np.where(accepted, _THICK, _THIN)

    def _on_edit(self, event: Any) -> None:
        """napari's own tools add an event, or reject one. A mark that was moved goes back."""
        if self._is_writing or event.action not in ("added", "removed", "changed"):
            return
        review, rows = self._session.review, list(event.data_indices)
        if event.action == "removed":
            review.judge(self._events.index[rows].tolist(), REJECTED)
        elif event.action == "added":
            for point in event.source.data[rows]:
                with suppress(RoseCDLError):
                    self._session.add(self._placement().from_layer(point).tolist())
        self.draw()
