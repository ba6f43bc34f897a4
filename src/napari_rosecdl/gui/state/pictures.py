"""Small pictures of patches and atoms, for images and signals alike."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from napari_rosecdl.gui.state import colours
from napari_rosecdl.io.pictures import Limits, as_floats, limits_of

Picture = NDArray[np.uint8]
"""`(height, width, 3)`, or 4 with alpha."""

_SMOOTHING = 2
_TILE, _GAP, _TITLE = 96, 8, 28
_MOSAIC_ROWS = 6
FULL_MOSAIC_HEIGHT = _TITLE + _MOSAIC_ROWS * (_TILE + _GAP)


def draw(patch: NDArray[Any], side: int, limits: Limits | None = None) -> Picture:
    """A `(C, *size)` patch, as a picture whose longer side is `side`."""
    if patch.ndim == 2:
        return draw_traces(patch, (side, side), limits)
    limits = limits or limits_of(patch)
    levels = np.nan_to_num((patch - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    return _resized(np.tensordot(levels, _channel_tints(len(patch)), axes=(0, 0)), side)


def draw_comparison(
    data: NDArray[Any], reconstruction: NDArray[Any], side: int, clipped_percent: float = 0
) -> list[Picture]:
    """Data, reconstruction and their difference, on one scale. Orange is more than expected, and blue less."""
    data, reconstruction = as_floats(data), as_floats(reconstruction)
    if data.ndim == 2:
        # The channels of a signal may differ in size and unit.
        lows, highs = np.array([limits_of(pair) for pair in np.stack([data, reconstruction], axis=1)]).T[..., None]
        data, reconstruction = ((values - lows) / (highs - lows) for values in (data, reconstruction))
    low, high = limits = limits_of(np.stack([data, reconstruction]), clipped_percent)
    pictures = [draw(data, side, limits), draw(reconstruction, side, limits)]
    difference = data - reconstruction
    if data.ndim == 2:
        reach = max((high - low) / 2, np.abs(np.nan_to_num(difference)).max())
        return [*pictures, draw(difference, side, (-reach, reach))]
    difference = np.nan_to_num(difference) / (high - low)
    largest = np.take_along_axis(difference, np.abs(difference).argmax(axis=0)[None], axis=0)[0, ..., None]
    tint = np.where(largest > 0, ImageColor.getrgb(colours.ORANGE), ImageColor.getrgb(colours.SKY))
    # At twice the contrast, as a difference seldom spans more than half the data's range.
    return [*pictures, _resized(tint * np.minimum(2 * np.abs(largest), 1), side)]


def draw_traces(values: NDArray[Any], size: tuple[int, int], limits: Limits | None = None) -> Picture:
    """One line per channel, each in a band of its own, and scaled to fill it unless `limits` are given."""
    from PIL import ImageDraw  # slow to load, and the panel opens without it

    height, width = (side * _SMOOTHING for side in size)
    image = Image.new("RGB", (width, height), colours.PLOT_BACKGROUND)
    pen, band = ImageDraw.Draw(image), height / len(values)
    x = np.linspace(0, width - 1, values.shape[1])
    for channel, trace in enumerate(values):
        low, high = limits or limits_of(trace)
        y = band * (channel + 0.92 - 0.84 * (trace - low) / (high - low))
        known = np.flatnonzero(np.isfinite(y))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            pen.line(np.column_stack([x[run], y[run]]).ravel().tolist(), colours.channel_colour(channel), _SMOOTHING)
    return np.asarray(image.reduce(_SMOOTHING))


def mosaic_size(n_atoms: int) -> tuple[int, int]:
    return _TITLE + min(n_atoms, _MOSAIC_ROWS) * (_TILE + _GAP), ceil(n_atoms / _MOSAIC_ROWS) * (_TILE + _GAP)


def draw_mosaic(atoms: NDArray[Any], title: str, frames: Sequence[str]) -> Picture:
    """Atoms in columns under a title, each in a frame of its colour, on a clear ground."""
    from PIL import ImageDraw, ImageFont

    image = Image.new("RGBA", mosaic_size(len(atoms))[::-1])
    pen = ImageDraw.Draw(image)
    pen.text((0, 0), title, colours.GREY, ImageFont.load_default(_TITLE - _GAP))
    for index, (atom, frame) in enumerate(zip(atoms, frames, strict=True)):
        column, row = divmod(index, _MOSAIC_ROWS)
        x, y = column * (_TILE + _GAP), _TITLE + row * (_TILE + _GAP)
        tile = Image.fromarray(draw(atom, _TILE))
        image.paste(tile, (x, y))
        pen.rectangle((x, y, x + tile.width - 1, y + tile.height - 1), outline=frame, width=3)
    return np.asarray(image)


def _channel_tints(n_channels: int) -> NDArray[np.float64]:
    if n_channels in (1, 3):
        return 255 * (np.ones((1, 3)) if n_channels == 1 else np.eye(3))
    tints = np.array([ImageColor.getrgb(colours.channel_colour(channel)) for channel in range(n_channels)], dtype=float)
    return 255 * tints / tints.sum(axis=0).max()


def _resized(rgb: NDArray[Any], side: int) -> Picture:
    image = Image.fromarray(rgb.round().astype(np.uint8))
    zoom = side / max(image.size)
    size = max(round(image.width * zoom), 1), max(round(image.height * zoom), 1)
    return np.asarray(image.resize(size, Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX))
