"""Which images are in view, and which lie behind another."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_rosecdl.gui.canvas.owned_layers import is_owned
from napari_rosecdl.gui.state.placement import world_box

_SEE_THROUGH = ("additive", "minimum", "multiplicative")
# Of the smaller image. The tiles of a mosaic overlap by less.
_SAME_PLACE = 0.5


def data_layers(viewer: ViewerModel) -> list[Layer]:
    """Labels too, since napari opens an image of 32-bit integers as Labels."""
    return [layer for layer in viewer.layers if isinstance(layer, Image | Labels) and not is_owned(layer)]


def covers(viewer: ViewerModel, own: Sequence[Layer], searched: Collection[Layer]) -> list[Layer]:
    """The images that are seen in place of the one whose channels are `own`, the lowest first."""
    if viewer.canvas.grid.enabled:
        return []
    shown = [layer for layer in data_layers(viewer) if layer.visible]
    above = shown[max((index + 1 for index, layer in enumerate(shown) if layer in own), default=0) :]
    return [layer for layer in above if _is_opaque(layer, own[0], searched) and _share_a_place(viewer, layer, own[0])]


def _is_opaque(layer: Layer, under: Layer, searched: Collection[Layer]) -> bool:
    if isinstance(layer, Labels):
        # Most Labels are a mask or a painted region of the image under them, and no image themselves.
        return layer in searched or (isinstance(under, Labels) and layer.source.path is not None)
    return layer.opacity == 1 and layer.blending not in _SEE_THROUGH


def _share_a_place(viewer: ViewerModel, *layers: Layer) -> bool:
    starts, stops = np.stack([world_box(viewer, layer) for layer in layers], axis=1)
    # Images that nobody placed all begin at the origin, whatever their shapes.
    if np.array_equal(*starts):
        return True
    shared = np.clip(stops.min(axis=0) - starts.max(axis=0), 0, None).prod()
    return bool(shared > _SAME_PLACE * (stops - starts).prod(axis=1).min())
