"""Events and occurrences as DataFrames, and positions back from them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from napari_rosecdl.detection.data.axes import stack_axes
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.regions.columns import LINE_COLUMNS, NO_CHANNEL, NO_PATTERN, planes_of
from napari_rosecdl.detection.regions.regions import Regions
from napari_rosecdl.engine.kernel import Ints
from napari_rosecdl.errors import RoseCDLError


def position_columns(planes: Planes, plane: Ints, y: Ints, x: Ints) -> dict[str, Ints]:
    stack = np.unravel_index(plane, planes.stack_shape) if planes.stack_shape else ()
    by_axis = dict(zip(stack_axes(planes.axes), stack, strict=True)) | {"Y": y, "X": x}
    return {axis.lower(): by_axis[axis] for axis in planes.map_axes}


def stack_of(planes: Planes) -> dict[str, int]:
    """The length of each of the stack's axes, by its column."""
    return dict(zip(stack_axes(planes.axes).lower(), planes.stack_shape, strict=True))


def places_of(planes: Planes, table: pd.DataFrame) -> Ints:
    """`(n, 3)`: the plane, row and column of each row of an image's table."""
    return np.c_[planes_of(table, stack_of(planes)), table[["y", "x"]].to_numpy(np.int64)]


def event_table(planes: Planes, events: Regions, count: int | None = None) -> pd.DataFrame:
    """Of the first `count` events, by default all."""
    rows = slice(count)
    table: dict[str, Any] = position_columns(planes, events.plane[rows], *events.peak[rows].T)
    table |= {"score": events.score[rows].astype(float), "area": events.area[rows]}
    sides = zip(("y_start", "y_stop", "x_start", "x_stop"), events.bounds[rows].T, strict=True)
    table |= {name: side for name, side in sides if name[0] in table}
    table |= {"cue": events.cue[rows].astype(str), "pattern": NO_PATTERN, "verdict": "unreviewed"}
    if "y" in table:
        table |= dict.fromkeys(LINE_COLUMNS, np.nan)
    elif "C" in planes.axes:
        table["channel"] = NO_CHANNEL
    return pd.DataFrame(table | {name: column[rows] for name, column in events.columns.items()})


def locate(planes: Planes, position: Any) -> tuple[int, int, int]:
    """Plane, row and column of a position, given as one number per axis but C, or as a table's row."""
    names, shape = list(planes.map_axes.lower()), planes.sizes(planes.map_axes)
    try:
        given = [position[name] for name in names] if hasattr(position, "keys") else position
        numbers = np.asarray(given, float).ravel()
    except (KeyError, TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) != len(names) or not ((numbers >= -0.5) & (numbers <= np.array(shape) - 0.5)).all():
        raise RoseCDLError(
            f"{position!r} is no position in the data. Give {', '.join(names)} within the shape {shape}."
        )
    nearest = np.clip(np.rint(numbers), 0, np.array(shape) - 1).astype(int).tolist()
    by_axis = dict(zip(planes.map_axes, nearest, strict=True))
    stack = [by_axis[axis] for axis in stack_axes(planes.axes)]
    return int(np.ravel_multi_index(stack, planes.stack_shape)) if stack else 0, by_axis.get("Y", 0), by_axis["X"]
