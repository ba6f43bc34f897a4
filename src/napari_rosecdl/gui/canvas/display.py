"""A review and the image that it is of. It is drawn only while it has a set of layers."""

from __future__ import annotations

from napari.components import ViewerModel

from napari_rosecdl.gui.canvas.atom_layers import far_corners
from napari_rosecdl.gui.canvas.drawing import Drawing
from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers
from napari_rosecdl.gui.state.placement import Placement, fit_view
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.review.review import Review


class Display:
    def __init__(self, viewer: ViewerModel, review: Review, selection: Selection) -> None:
        self._viewer = viewer
        self.selection = selection
        self.session = Session(review)
        self.drawing: Drawing | None = None

    @property
    def review(self) -> Review:
        return self.session.review

    @property
    def is_open(self) -> bool:
        return self.selection.layer in self._viewer.layers

    @property
    def is_visible(self) -> bool:
        return self.is_open and any(layer.visible for layer in self.selection.layers)

    @property
    def is_drawn(self) -> bool:
        return self.drawing is not None and bool(self.drawing.owned.present)

    def placement(self) -> Placement:
        return Placement(self._viewer, self.selection.layer, self.selection.layer_axes, self.review.run.extent)

    def draw_in(self, owned: OwnedLayers) -> Drawing:
        self.drawing = Drawing(self.session, owned, self.placement)
        return self.drawing

    def stop_drawing(self) -> OwnedLayers | None:
        """Returns the layers that this sets free."""
        drawing, self.drawing = self.drawing, None
        if drawing is None:
            return None
        drawing.close()
        return drawing.owned

    def fit_view(self) -> None:
        """Show the image with the atoms beside it, whatever other layers there are."""
        if self.is_open and self.drawing is not None:
            beside = [] if self.session.is_signal else far_corners(self.review.run, self.placement())
            fit_view(self._viewer, self.selection.layer, *beside)
