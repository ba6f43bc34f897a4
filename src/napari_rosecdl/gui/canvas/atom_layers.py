"""The atoms as mosaics beside the image. As a stack they would add a slider to the viewer."""

from __future__ import annotations

import numpy as np
from napari.layers import Image

from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers
from napari_rosecdl.gui.state.colours import GREY
from napari_rosecdl.gui.state.pictures import FULL_MOSAIC_HEIGHT, draw_mosaic
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.run import Run

MOSAICS = _COMMON, _RARE = "atoms", "rare atoms"
# Of the image's height: the gap before each mosaic. A mosaic beside a thin strip is sized by the strip's length.
_GAP = 0.02
_MIN_HEIGHT_OF_WIDTH = 0.75


def show_atoms(run: Run, owned: OwnedLayers, placement: Placement) -> None:
    layer = placement.layer
    dims = sorted(placement.layer_axes.index(axis) for axis in "YX")
    (top, left), (bottom, right) = layer.extent.world[:, dims]
    height = max(bottom - top, _MIN_HEIGHT_OF_WIDTH * (right - left))
    mosaics = [
        (_COMMON, "common", run.atoms, [GREY] * len(run.atoms)),
        (_RARE, "rare", run.rare_atoms, [pattern_colour(pattern) for pattern in range(len(run.rare_atoms))]),
    ]
    for role, title, atoms, frames in mosaics:
        if not len(atoms):
            owned.remove(role)
            continue
        mosaic = draw_mosaic(atoms, title, frames)
        scale = height / FULL_MOSAIC_HEIGHT
        right += _GAP * height
        settings = {
            "scale": np.full(2, scale),
            "translate": (top, right),
            "units": [layer.units[dim] for dim in dims],
            "axis_labels": layer.axis_labels[-2:],
        }
        owned.put(role, Image, mosaic, settings, rgb=True, interpolation2d="linear")
        right += scale * mosaic.shape[1]
