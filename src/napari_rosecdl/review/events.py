"""The table of events that a review keeps: its columns, and which rows are shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.regions.columns import LINE_COLUMNS, NO_CHANNEL, NO_PATTERN
from napari_rosecdl.review.lines import are_sound

if TYPE_CHECKING:
    import pandas as pd

VERDICTS = UNREVIEWED, ACCEPTED, REJECTED = "unreviewed", "accepted", "rejected"
ORIGINS = DETECTED, ADDED, SIMILAR, EARLIER = "detected", "added", "similar", "earlier"
"""An "earlier" event was judged in a run before this one, which no longer finds it."""


def position_columns(axes: str) -> list[str]:
    return [axis.lower() for axis in axes if axis != "C"]


def extent_of(axes: str, shape: Sequence[int]) -> dict[str, int]:
    """The data's size along each position column."""
    return {axis.lower(): side for axis, side in zip(axes, shape, strict=True) if axis != "C"}


def convolved_columns(axes: str) -> list[str]:
    return [axis.lower() for axis in "YX" if axis in axes]


def stack_columns(axes: str) -> list[str]:
    return [axis.lower() for axis in axes if axis not in "CYX"]


def box_columns(axes: str) -> list[str]:
    return [f"{axis}_{end}" for axis in convolved_columns(axes) for end in ("start", "stop")]


def shape_columns(axes: str) -> list[str]:
    """All that says where an event is, and how large."""
    return [*position_columns(axes), "area", *box_columns(axes), "cue", *line_columns(axes), "outline"]


def line_columns(axes: str) -> list[str]:
    return LINE_COLUMNS if "Y" in axes else []


def channel_columns(axes: str) -> list[str]:
    return ["channel"] if "C" in axes and "Y" not in axes else []


def column_types(axes: str) -> dict[str, type]:
    """`rare_atom` is the pattern that the detector gave an event, `pattern` the one that it has now. `outline` holds
    the pixels of an event that was drawn by hand, or accepted in an earlier run."""
    return {
        **dict.fromkeys(position_columns(axes), np.int64),
        "score": np.float64,
        "area": np.int64,
        **dict.fromkeys(box_columns(axes), np.int64),
        "cue": str,
        "pattern": np.int64,
        "verdict": str,
        "origin": str,
        "similarity": np.float64,
        **dict.fromkeys(line_columns(axes), np.float64),
        **dict.fromkeys(channel_columns(axes), np.int64),
        "rare_atom": np.int64,
        "outline": str,
    }


def as_events(table: pd.DataFrame, axes: str, **values: object) -> pd.DataFrame:
    """`table` with just a review's columns, `values` written in and the missing ones filled."""
    defaults = {
        "score": np.nan,
        "cue": "",
        "pattern": NO_PATTERN,
        "verdict": UNREVIEWED,
        "origin": DETECTED,
        "similarity": np.nan,
        **dict.fromkeys(line_columns(axes), np.nan),
        **dict.fromkeys(channel_columns(axes), NO_CHANNEL),
        "rare_atom": NO_PATTERN,
        "outline": "",
    }
    missing = {name: value for name, value in defaults.items() if name not in table}
    if "cue" in table:
        # An empty cue comes back from a CSV as NaN.
        missing["cue"] = table["cue"].fillna("")
    types = column_types(axes)
    return table.assign(**missing | values)[list(types)].astype(types).reset_index(drop=True)


def event_at(position: dict[str, int], axes: str, extent: dict[str, int], size: Sequence[int]) -> pd.DataFrame:
    """One accepted event, in a box of `size` that is cut at the data's border."""
    import pandas as pd  # slow to load, and the panel opens without it

    row, area = dict(position), 1
    for axis, side in zip(convolved_columns(axes), size, strict=True):
        start = position[axis] - side // 2
        row[f"{axis}_start"], row[f"{axis}_stop"] = max(start, 0), min(start + side, extent[axis])
        area *= row[f"{axis}_stop"] - row[f"{axis}_start"]
    return as_events(pd.DataFrame([row]), axes, area=area, verdict=ACCEPTED, origin=ADDED)


def has_verdict(table: pd.DataFrame, verdict: str) -> NDArray[np.bool_]:
    # Several times as quick as `==` on a column of strings.
    return table["verdict"].isin([verdict]).to_numpy(dtype=bool)


def is_pinned(table: pd.DataFrame) -> NDArray[np.bool_]:
    """The events that no threshold hides: the judged ones, and those that the user brought in."""
    return ~(has_verdict(table, UNREVIEWED) & table["origin"].isin([DETECTED]).to_numpy(dtype=bool))


def on_plane(table: pd.DataFrame, axes: str, plane: Sequence[int]) -> pd.DataFrame:
    return table[(table[stack_columns(axes)].to_numpy(dtype=int) == np.array(plane)).all(axis=1)]


def with_values(table: pd.DataFrame, rows: NDArray[np.intp], **values: object) -> pd.DataFrame:
    """A changed copy that shares its other columns with `table`, so that a long undo history costs little."""
    changed = table.copy(deep=False)
    for name, value in values.items():
        column = table[name].copy()
        column.iloc[rows] = value
        changed[name] = column
    return changed


def appended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    return pd.concat([table, rows], ignore_index=True) if len(rows) else table


def fault_in(table: pd.DataFrame, extent: dict[str, int]) -> str:
    """What is wrong with a table of events that came from outside, or an empty string."""
    for axis, side in extent.items():
        if not table[axis].between(0, side - 1).all():
            return "an event lies outside the data"
        if axis in "yx":
            start, stop = table[f"{axis}_start"], table[f"{axis}_stop"]
            if not ((start >= 0) & (start < stop) & (stop <= side)).all():
                return "the box of an event lies outside the data"
    if "y" in extent and not are_sound(table, extent["y"], extent["x"]):
        return "the ends or the width of a line are incomplete, or lie outside the data"
    if not table["verdict"].isin(VERDICTS).all() or not table["origin"].isin(ORIGINS).all():
        return "a verdict or an origin is unknown"
    return "" if (table["pattern"] >= NO_PATTERN).all() else "a pattern has a negative number"
