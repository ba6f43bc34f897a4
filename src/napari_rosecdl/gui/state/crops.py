"""The data round one event, as pictures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.gui.state.overviews import channels_first
from napari_rosecdl.gui.state.pictures import Picture, draw, draw_comparison
from napari_rosecdl.gui.state.session import Place
from napari_rosecdl.io.pictures import LINE_CLIPPED_PERCENT, limits_of
from napari_rosecdl.review.run import Run

# An event is easier to judge with some of its neighbours in the picture.
_THUMBNAIL_CONTEXT, _CLOSEUP_CONTEXT = 1.3, 2.0
# Of an event as long as a satellite's trail, a part tells enough.
_MAX_ATOMS_WIDE = 4


def thumbnail(run: Run, place: Place, pixels: int) -> Picture:
    return _draw_crop(run, place, _width(run, place.side * _THUMBNAIL_CONTEXT), pixels)


def closeup(run: Run, place: Place, pixels: int) -> list[Picture]:
    """Data, reconstruction and difference, or the data alone while the run has no result."""
    width = _width(run, place.side * _CLOSEUP_CONTEXT)
    if run.result is None:
        return [_draw_crop(run, place, width, pixels)]
    data, reconstruction = run.result.closeup(place.position, width)
    return draw_comparison(data, reconstruction, pixels, LINE_CLIPPED_PERCENT * place.is_line)


def look_alikes(run: Run, place: Place, pixels: int) -> list[Picture]:
    """The ordinary places that look most like the event, on the grey scale of its own crop."""
    if run.result is None:
        return []
    width = _width(run, place.side * _THUMBNAIL_CONTEXT)
    found = run.result.look_alikes(place.position, size=width).to_numpy().tolist()
    event, *crops = (_crop(run, position, width) for position in (place.position, *found))
    # Each channel of a signal fills its own band.
    limits = None if run.is_signal else limits_of(np.stack([event, *crops]), LINE_CLIPPED_PERCENT * place.is_line)
    return [draw(crop, pixels, limits) for crop in crops]


def _draw_crop(run: Run, place: Place, width: int, pixels: int) -> Picture:
    crop = _crop(run, place.position, width)
    return draw(crop, pixels, limits_of(crop, LINE_CLIPPED_PERCENT) if place.is_line else None)


def _width(run: Run, wanted: float) -> int:
    return int(min(wanted, _MAX_ATOMS_WIDE * max(run.atom_size))) | 1


def _crop(run: Run, position: Sequence[int], width: int) -> NDArray[Any]:
    """With the position in its middle, and NaN beyond the data."""
    key: dict[str, int | slice] = dict(zip(run.extent, position, strict=True))
    padding = [(0, 0)]
    for axis in "yx"[-len(run.atom_size) :]:
        start = position[list(run.extent).index(axis)] - width // 2
        key[axis] = slice(max(start, 0), min(start + width, run.extent[axis]))
        padding.append((max(-start, 0), max(start + width - run.extent[axis], 0)))
    if run.data is None:
        return np.full((1, *[width] * len(run.atom_size)), np.nan)
    return np.pad(channels_first(run.data, run.axes, key), padding, constant_values=np.nan)
