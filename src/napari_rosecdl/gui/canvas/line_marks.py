"""The events that are lines, in a layer that is there only while one is shown.

It is a Vectors layer: napari compiles for many seconds before its first shape, and lets a user move shapes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from napari.layers import Vectors
from napari.utils.colormaps.standardize_color import transform_color

from napari_rosecdl.gui.canvas.owned_layers import LINES, OwnedLayers
from napari_rosecdl.gui.state.colours import VERMILION
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import ACCEPTED, REJECTED, UNREVIEWED, has_verdict
from napari_rosecdl.review.lines import ends_of, is_line

# In screen pixels, so that a line shows from far out and leaves its trail in view from close by.
_WIDTH = 2
_OPACITIES = {ACCEPTED: 1.0, UNREVIEWED: 0.75, REJECTED: 0.45}
# No pattern has this colour, and it shows on a white trail.
_VISITED_COLOUR = "magenta"


class LineMarks:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self._owned, self._placement = session, owned, placement
        self._lines = session.events.iloc[:0]
        self._visited: int | None = None

    def draw(self) -> None:
        events, placement = self._session.events, self._placement()
        before, lines = self._lines, events[is_line(events)]
        self._lines = lines
        if not len(lines):
            self._owned.remove(LINES)
            return
        places = lines[list(placement.extent)]
        start, stop = (placement.to_layer(places.assign(y=y, x=x)) for y, x in ends_of(lines).transpose(1, 2, 0))
        vectors = np.stack([start, stop - start], axis=1)
        layer = self._owned.get(LINES)
        # Most verdicts are on other events, and should not wait for this layer.
        if layer is not None and lines.equals(before) and np.allclose(layer.data, vectors):
            self.follow_visit()
            return
        layer = self._owned.put(LINES, Vectors, vectors, placement.transform(), vector_style="line", opacity=1)
        if layer is not None:
            layer.features = lines.reset_index(names="event")
            self._colour()
            self.follow_zoom()

    def follow_visit(self) -> None:
        before, now = self._visited, self._session.visited
        if before != now and (before in self._lines.index or now in self._lines.index):
            self._colour()

    def follow_sliders(self) -> None:
        """Keep the lines in view on every channel."""
        if self._owned.get(LINES) is not None and "C" in self._placement().layer_axes:
            self.draw()

    def align(self) -> None:
        self._owned.update(LINES, self._placement().transform())
        self.follow_zoom()

    def follow_zoom(self) -> None:
        if (layer := self._owned.get(LINES)) is None:
            return
        if layer.edge_width != (width := _WIDTH * self._placement().screen_pixel()):
            layer.edge_width = width

    def _colour(self) -> None:
        lines, layer, self._visited = self._lines, self._owned.get(LINES), self._session.visited
        if layer is not None and len(layer.data) == len(lines):
            colours = transform_color([pattern_colour(pattern) for pattern in lines["pattern"]])
            colours[lines.index == self._visited] = transform_color(_VISITED_COLOUR)
            colours[has_verdict(lines, REJECTED)] = transform_color(VERMILION)
            colours[:, 3] = lines["verdict"].map(_OPACITIES)
            layer.edge_color = colours
