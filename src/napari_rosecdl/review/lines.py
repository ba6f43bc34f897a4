"""The events that are straight lines, such as a satellite's trail. Their boxes say little, so their ends are used."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_rosecdl.detection.regions.columns import LINE_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

END_COLUMNS = LINE_COLUMNS[:4]
Floats = NDArray[np.float64]


def is_line(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each event has ends. A signal's have none, and nor have those that version 1 of a review holds."""
    return table["width"].notna().to_numpy(dtype=bool) if "width" in table else np.zeros(len(table), dtype=bool)


def ends_of(table: pd.DataFrame) -> Floats:
    """`(n, 2, 2)`: y and x of each end. An event that is no line has both at its position."""
    ends = table[END_COLUMNS].to_numpy(dtype=float).reshape(-1, 2, 2)
    return np.where(np.isnan(ends), table[["y", "x"]].to_numpy(dtype=float)[:, None], ends)


def length_of(ends: Floats) -> Floats:
    return np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)


def offsets_from(ends: Floats, points: ArrayLike) -> tuple[Floats, Floats]:
    """How far points `(..., 2)` lie to the side of lines `(..., 2, 2)`, and how far beyond their ends."""
    way, offset = ends[..., 1, :] - ends[..., 0, :], np.asarray(points) - ends.mean(axis=-2)
    angle = np.arctan2(way[..., 0], way[..., 1])
    along = offset[..., 0] * np.sin(angle) + offset[..., 1] * np.cos(angle)
    aside = offset[..., 0] * np.cos(angle) - offset[..., 1] * np.sin(angle)
    return np.abs(aside), np.maximum(np.abs(along) - length_of(ends) / 2, 0)


def are_sound(table: pd.DataFrame, height: int, width: int) -> bool:
    """Whether each event has either none of a line's values or all, with its ends on the image."""
    values = table[LINE_COLUMNS].to_numpy(dtype=float)
    values = values[~np.isnan(values).all(axis=1)]
    # An end may lie on the outer edge of the last pixel, or be rounded just past it.
    on_image = (values[:, :4] >= -1) & (values[:, :4] <= [height, width] * 2)
    return bool(on_image.all() and ((values[:, 4] >= 0) & (values[:, 4] <= height + width)).all())
