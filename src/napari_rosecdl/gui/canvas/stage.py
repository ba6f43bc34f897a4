"""Which review is drawn, and in which layers.

The reviews share one set of layers, which goes to the one in view. Only a review that a script added has its own.
"""

from __future__ import annotations

from collections.abc import Sequence

from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.gui.canvas.covering import covers
from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers


class Stage:
    def __init__(self, viewer: ViewerModel, displays: Sequence[Display]) -> None:
        self._viewer, self._displays = viewer, displays
        self._borrower: Display | None = None
        """The display that has the shared layers."""

    def covers(self, own: Sequence[Layer]) -> list[Layer]:
        return covers(self._viewer, own, [display.selection.layer for display in self._displays])

    def is_in_view(self, display: Display) -> bool:
        return display.is_visible and not self.covers(display.selection.layers)

    def has_own_layers(self, display: Display) -> bool:
        return display.drawing is not None and display is not self._borrower

    def draw(self, display: Display) -> None:
        """Lend the shared layers to a review that has none."""
        if display.drawing is None and display.is_open:
            owned = None if self._borrower is None else self._borrower.stop_drawing()
            self._borrower = display
            display.draw_in(owned or OwnedLayers(self._viewer, display.selection.layer))
        if display.drawing is not None and not self.covers(display.selection.layers):
            display.drawing.owned.lift(display.selection.layers)
            display.drawing.owned.show()

    def give_own_layers(self, display: Display) -> None:
        """All at once, since a script goes on to use them."""
        if display is self._borrower:
            self._borrower = None
        (display.drawing or display.draw_in(OwnedLayers(self._viewer, display.selection.layer))).finish()

    def hand_over(self, earlier: Display, display: Display) -> None:
        """Let a new review of an image take the layers of the one before it."""
        if (owned := earlier.stop_drawing()) is not None:
            self._borrower = display if earlier is self._borrower else self._borrower
            display.draw_in(owned)

    def erase(self, display: Display) -> None:
        if display is self._borrower:
            self._borrower = None
        if (owned := display.stop_drawing()) is not None:
            owned.remove()

    def hide_covered(self) -> None:
        """The marks of a hidden image stay unless another takes its place: that is how one looks at a map alone."""
        for display in self._displays:
            if display.drawing is not None and self.covers(display.selection.layers):
                display.drawing.owned.hide()
            elif display.drawing is not None and display.is_visible:
                display.drawing.owned.show()

    def bring_forward(self, own: Sequence[Layer]) -> bool:
        """Put an image in view, even one that was deleted. Returns whether it was not."""
        layers = self._viewer.layers
        closed = [] if own[0] in layers else [layer for layer in own if layer not in layers]
        layers.extend(closed)
        own = [layer for layer in own if layer in layers]
        is_hidden = not any(layer.visible for layer in own)
        if is_hidden:
            for layer in own:
                layer.visible = True
        if above := self.covers(own):
            layers.move_multiple(sorted(map(layers.index, own)), layers.index(above[-1]) + 1)
        if was_behind := bool(closed or is_hidden or above):
            layers.selection.active = own[0]
        return was_behind
