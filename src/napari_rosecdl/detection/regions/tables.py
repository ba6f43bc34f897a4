"""Events and occurrences as DataFrames, and positions back from them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from napari_rosecdl.detection.data.axes import stack_axes
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.normal.scoring import CUE_NAMES
from napari_rosecdl.detection.regions.columns import LINE_COLUMNS, NO_CHANNEL, NO_PATTERN
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.errors import RoseCDLError


def position_columns(planes: Planes, plane: Ints, y: Ints, x: Ints) -> dict[str, Ints]:
    stack = np.unravel_index(plane, planes.stack_shape) if planes.stack_shape else ()
    by_axis = dict(zip(stack_axes(planes.axes), stack, strict=True)) | {"Y": y, "X": x}
    return {axis.lower(): by_axis[axis] for axis in planes.map_axes}


def event_table(
    planes: Planes,
    plane: Ints,
    peak: Ints,
    score: Floats,
    area: Ints,
    bounds: Ints,
    cue: Ints,
    line: Any = np.nan,
    channel: Any = NO_CHANNEL,
) -> pd.DataFrame:
    sides = dict(zip(("y_start", "y_stop", "x_start", "x_stop"), bounds.T, strict=True))
    table = pd.DataFrame(position_columns(planes, plane, *peak.T) | {"score": score.astype(float), "area": area})
    table = table.assign(**{name: side for name, side in sides.items() if name[0] in table})
    table = table.assign(cue=np.array(CUE_NAMES)[cue], pattern=NO_PATTERN, verdict="unreviewed")
    if planes.is_signal:
        return table.assign(channel=channel) if "C" in planes.axes else table
    ends = np.broadcast_to(np.round(line, 2), (len(table), len(LINE_COLUMNS))).T
    return table.assign(**dict(zip(LINE_COLUMNS, ends, strict=True)))


def locate(planes: Planes, position: Any) -> tuple[int, int, int]:
    """Plane, row and column of a position, given as one number per axis but C, or as a table's row."""
    names, shape = list(planes.map_axes.lower()), planes.sizes(planes.map_axes)
    try:
        numbers = np.asarray(
            [position[name] for name in names] if hasattr(position, "keys") else position, float
        ).ravel()
    except (KeyError, TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) != len(names) or not ((numbers >= -0.5) & (numbers <= np.array(shape) - 0.5)).all():
        raise RoseCDLError(
            f"{position!r} is no position in the data. Give {', '.join(names)} within the shape {shape}."
        )
    by_axis = dict(
        zip(planes.map_axes, np.clip(np.rint(numbers), 0, np.array(shape) - 1).astype(int).tolist(), strict=True)
    )
    stack = [by_axis[axis] for axis in stack_axes(planes.axes)]
    return int(np.ravel_multi_index(stack, planes.stack_shape)) if stack else 0, by_axis.get("Y", 0), by_axis["X"]
