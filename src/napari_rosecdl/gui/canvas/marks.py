"""The events as a Points layer: coloured by pattern, shaped by verdict."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Points
from napari.utils.colormaps.standardize_color import transform_color

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.owned_layers import MARKS, OwnedLayers
from napari_rosecdl.gui.state.colours import VERMILION
from napari_rosecdl.gui.state.origin import is_signal
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import ACCEPTED, REJECTED, has_verdict
from napari_rosecdl.review.lines import is_line

if TYPE_CHECKING:
    import pandas as pd

# A ring this many times as wide as its event leaves the event's corners free.
_RING = 1.45
# A large event gets a ring at its strongest point, not one round half the image.
_RING_RANGE_IN_ATOMS = (0.4, 1.5)
# In pixels of the data: a hit of one pixel is judged by its neighbours.
_LEAST_SIDE = 10
_RING_ON_SIGNAL_PICTURE = 22
_REJECTED_SIZE = 0.7
# In screen pixels. napari's own least size is of no use: it thickens a ring that it enlarges into a blob.
_LEAST_OPENING, _BORDER_RANGE = 11, (1.7, 3.0)
_BORDER_OF_RING = 0.1


class Marks:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self._owned, self._placement = session, owned, placement
        self._events = session.by_score
        self._is_accepted = self._is_rejected = np.zeros(0, dtype=bool)
        self._outlined: int | None = None
        self._layer: Points | None = None
        self._screen_pixel = 0.0

    def draw(self) -> None:
        """Write the events into the layer, strongest first as in the review's own table."""
        placement = self._placement()
        self._events = events = self._session.by_score
        self._is_accepted, self._is_rejected = has_verdict(events, ACCEPTED), has_verdict(events, REJECTED)
        if self._layer is None or self._owned.get(MARKS) is None:
            self._layer = self._empty_layer()
        if (layer := self._layer) is None:
            return
        points = placement.to_layer(events[list(placement.extent)])
        if is_signal(placement.layer):
            # Above the picture, where the trace does not hide them.
            points[:, 0] = -0.7 * _RING_ON_SIGNAL_PICTURE
        layer.selected_data = set()
        has_moved = not np.array_equal(layer.data, points)
        # napari would send all the points to the graphics card again for each of its own events.
        with layer.events.blocker_all():
            if has_moved:
                layer.data = points
            if not layer.visible:
                # napari leaves a hidden layer the indices of its earlier points, and then draws with them.
                layer.set_view_slice()
            _set_features(layer, events.reset_index(names="event"))
        if len(events):
            self._style(layer)
        if has_moved:
            with layer.events.data.blocker(self._on_edit):
                layer.events.data(value=layer.data, action="changed", data_indices=(), vertex_indices=((),))
        layer.events.features()
        layer.refresh(thumbnail=False)

    def follow_visit(self) -> None:
        """Make the mark of the visited event a square."""
        if self._outlined != self._session.visited and (layer := self._filled_layer()) is not None:
            self._set_symbols(layer)
            layer.events.symbol()

    def follow_sliders(self) -> None:
        """Keep the marks in view on every channel."""
        placement, layer = self._placement(), self._owned.get(MARKS)
        if layer is not None and len(layer.data) and "C" in placement.layer_axes:
            dim = placement.layer_axes.index("C")
            if placement.to_layer([0] * len(placement.extent))[0, dim] != layer.data[0, dim]:
                self.draw()

    def follow_zoom(self) -> None:
        """Keep the rings thin and open at any zoom."""
        if (layer := self._filled_layer()) is not None and self._placement().screen_pixel() != self._screen_pixel:
            self._set_sizes(layer)
            layer.refresh(thumbnail=False)

    def align(self) -> None:
        self._owned.update(MARKS, self._placement().transform())

    def _filled_layer(self) -> Points | None:
        """The layer, if it holds these events. It may be gone, or still hold another review's."""
        layer = self._owned.get(MARKS)
        is_ours = layer is not None and layer is self._layer
        return layer if is_ours and 0 < len(layer.data) == len(self._events) else None

    def _empty_layer(self) -> Any:
        placement = self._placement()
        nowhere = np.empty((0, placement.layer.ndim))
        layer = self._owned.put(MARKS, Points, nowhere, placement.transform(), face_color="transparent")
        self._owned.listen(MARKS, "data", self._on_edit)
        return layer

    def _style(self, layer: Points) -> None:
        """In place, like its parts: napari's setters check the points one by one, and redraw them each time."""
        events = self._events
        self._set_sizes(layer)
        patterns, rows = np.unique(events["pattern"].to_numpy(), return_inverse=True)
        colours = transform_color([pattern_colour(pattern) for pattern in patterns])[rows]
        layer.border_color[:] = np.where(self._is_rejected[:, None], transform_color(VERMILION), colours)
        self._set_symbols(layer)

    def _set_sizes(self, layer: Points) -> None:
        events, placement = self._events, self._placement()
        self._screen_pixel = screen_pixel = placement.screen_pixel()
        if self._session.is_signal:
            openings = np.full(len(events), _RING_ON_SIGNAL_PICTURE)
        else:
            sides = self._session.sides(events, *_RING_RANGE_IN_ATOMS)
            # A line is drawn whole in a layer of its own, and its point is only a handle.
            sides[is_line(events)] = _RING_RANGE_IN_ATOMS[0] * max(self._session.review.run.atom_size)
            openings = _RING * np.maximum(sides, _LEAST_SIDE) * placement.pixel_size[placement.layer_axes.index("X")]
        borders = np.clip(_BORDER_OF_RING * openings, *np.multiply(_BORDER_RANGE, screen_pixel))
        borders[self._is_accepted] *= 2
        # A border lies half inside the size, so a thick one must grow outwards.
        sizes = np.maximum(openings, _LEAST_OPENING * screen_pixel) + borders
        if layer.size.dtype.kind != "f" or layer.border_width.dtype.kind != "f":
            # napari keeps whole numbers as such, and would round ours.
            layer.size, layer.border_width = 1.0, 0.0
        layer.size[:] = np.where(self._is_rejected, _REJECTED_SIZE * sizes, sizes)
        layer.border_width[:] = borders / sizes

    def _set_symbols(self, layer: Points) -> None:
        self._outlined = self._session.visited
        disc, cross, square = map(type(layer.current_symbol), ("disc", "x", "square"))
        layer.symbol[:] = disc
        layer.symbol[self._is_rejected] = cross
        layer.symbol[self._events.index == self._outlined] = square

    def _on_edit(self, event: Any) -> None:
        """napari's own tools add an event, or reject one. A mark that was moved goes back."""
        if event.action not in ("added", "removed", "changed"):
            return
        review, rows = self._session.review, list(event.data_indices)
        if event.action == "removed":
            review.judge(self._events.index[rows].tolist(), REJECTED)
        elif event.action == "added":
            for point in event.source.data[rows]:
                with suppress(RoseCDLError):
                    self._session.add(self._placement().from_layer(point).tolist())
        self.draw()


def _set_features(layer: Points, table: pd.DataFrame) -> None:
    """In place if it can be: napari's setter takes milliseconds to derive defaults, which no mark keeps."""
    features = layer.features
    if features.columns.equals(table.columns) and layer.face_color_mode == layer.border_color_mode == "direct":
        for place, (_, column) in enumerate(table.items()):
            features.isetitem(place, column.array)
        layer.refresh_text()
    else:
        layer.features = table
