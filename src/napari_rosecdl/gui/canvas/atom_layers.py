"""The atoms as mosaics beside the image. As a stack they would add a slider to the viewer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from napari.layers import Image

from napari_rosecdl.gui.canvas.owned_layers import MOSAICS, OwnedLayers
from napari_rosecdl.gui.state.colours import GREY
from napari_rosecdl.gui.state.pictures import FULL_MOSAIC_HEIGHT, draw_mosaic, mosaic_size
from napari_rosecdl.gui.state.placement import Floats, Placement, world_units
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.run import Run

_COMMON, _RARE = MOSAICS
# Of the image's height: the gap before each mosaic. A mosaic beside a thin strip is sized by the strip's length.
_GAP = 0.02
_MIN_HEIGHT_OF_WIDTH = 0.75


class _Spot(NamedTuple):
    """Where a mosaic lies, in the units of the image."""

    corner: Floats
    scale: float
    far_corner: Floats


def show_atoms(role: str, run: Run, owned: OwnedLayers, placement: Placement) -> None:
    if (spot := _spots(run, placement).get(role)) is None:
        owned.remove(role)
        return
    if role == _COMMON:
        mosaic = draw_mosaic(run.atoms, "common", [GREY] * len(run.atoms))
    else:
        mosaic = draw_mosaic(run.rare_atoms, "rare", [*map(pattern_colour, range(len(run.rare_atoms)))])
    settings = {
        "scale": np.full(2, spot.scale),
        "translate": spot.corner,
        "units": [placement.layer.units[dim] for dim in _plane_dims(placement)],
        "axis_labels": placement.layer.axis_labels[-2:],
    }
    owned.put(role, Image, mosaic, settings, rgb=True, interpolation2d="linear")


def far_corners(run: Run, placement: Placement) -> list[Floats]:
    """Of the mosaics in the world, even before they are there."""
    units = world_units(placement.viewer, placement.layer)[_plane_dims(placement)]
    return [units * spot.far_corner for spot in _spots(run, placement).values()]


def _spots(run: Run, placement: Placement) -> dict[str, _Spot]:
    (top, left), (bottom, right) = placement.layer.extent.world[:, _plane_dims(placement)]
    height = max(bottom - top, _MIN_HEIGHT_OF_WIDTH * (right - left))
    spots, scale = {}, height / FULL_MOSAIC_HEIGHT
    for role, atoms in ((_COMMON, run.atoms), (_RARE, run.rare_atoms)):
        if len(atoms):
            corner = np.array([top, right + _GAP * height])
            spots[role] = _Spot(corner, scale, corner + scale * np.array(mosaic_size(len(atoms))))
            right = spots[role].far_corner[1]
    return spots


def _plane_dims(placement: Placement) -> list[int]:
    return sorted(placement.layer_axes.index(axis) for axis in "YX")
