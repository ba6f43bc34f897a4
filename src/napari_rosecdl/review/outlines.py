"""The pixels of events: which candidate of a result has them, and as text once they must outlast that result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review.events import as_events, convolved_columns, line_columns, position_columns
from napari_rosecdl.review.matching import UNMATCHED, match
from napari_rosecdl.review.regions import run_lengths
from napari_rosecdl.review.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.result import Result

# The result of a reopened review is computed anew, and may place an event on a diagonal neighbour.
_REACH = 1.5


def ranks_of(rows: pd.DataFrame, run: Run, result: Result) -> NDArray[np.intp]:
    """For rows of a review's table, the candidates whose pixels they have, or `UNMATCHED`."""
    candidates, ranks = as_events(result.candidates, run.axes), np.full(len(rows), UNMATCHED)
    is_flagged = candidates["score"].to_numpy() >= result.threshold
    own = (rows.index < run.n_candidates) & (rows["outline"] == "").to_numpy(dtype=bool)
    ranks[own] = match(rows[own], candidates, run.axes, [_REACH] * len(run.atom_size), is_flagged)
    return ranks


def traced(rows: pd.DataFrame, run: Run) -> list[str]:
    """The outline of each of these rows: the lengths of the runs outside and inside it in its box, in C order.

    Empty for those that have no pixels of the detector's.
    """
    from dask.base import compute  # takes a while, and the panel opens without it

    result = run.resume()
    rank_map, ranks = result._ranks_to_slice(), ranks_of(rows, run, result).tolist()
    windows = [_window(event, run.axes) for event in rows.to_dict("records")]
    found = compute(*(np.argwhere(rank_map[window] == rank) for window, rank in zip(windows, ranks, strict=True)))
    return [
        _as_text(np.ravel_multi_index(tuple(inside.T), _sides(window)))
        for inside, window in zip(found, windows, strict=True)
    ]


def of_event(rows: pd.DataFrame, run: Run) -> NDArray[np.int64]:
    """The rows and columns of the one event in `rows`: its outline, or else the detector's pixels, or else its box."""
    _check_image(run)
    text = rows["outline"].iloc[0] or (run.can_resume and traced(rows, run)[0]) or of_boxes(rows, run.axes)[0]
    along = dict(zip(run.extent, pixels_of({**rows.iloc[0], "outline": text}, run.axes), strict=True))
    return np.c_[along["y"], along["x"]]


def drawn(event: pd.Series, pixels: Any, run: Run) -> dict[str, Any]:
    """The columns that change when an event gets these rows and columns as its pixels. None change if it gets none."""
    _check_image(run)
    pixels, sides = np.asarray(pixels), (run.extent["y"], run.extent["x"])
    if not pixels.size:
        return {}
    if pixels.shape[1:] != (2,) or pixels.dtype.kind not in "iu" or not ((pixels >= 0) & (pixels < sides)).all():
        raise RoseCDLError("An outline is the rows and columns of pixels within the image. Give np.argwhere(mask).")
    pixels = np.unique(pixels.astype(np.int64), axis=0)
    y, x = pixels[np.abs(pixels - (event["y"], event["x"])).sum(axis=1).argmin()]
    (top, left), (bottom, right) = pixels.min(axis=0), pixels.max(axis=0) + 1
    values = {"y": y, "x": x, "area": len(pixels), "y_start": top, "y_stop": bottom, "x_start": left, "x_stop": right}
    window = _window({**event, **values}, run.axes)
    along = {"y": pixels[:, 0] - top, "x": pixels[:, 1] - left}
    places = np.ravel_multi_index(tuple(along.get(axis, 0) for axis in run.extent), _sides(window))
    # A line's ends and width would no longer tell of its pixels.
    return values | {"outline": _as_text(np.asarray(places))} | dict.fromkeys(line_columns(run.axes), np.nan)


def _check_image(run: Run) -> None:
    if run.is_signal:
        raise RoseCDLError("Only an image's events have outlines, and this is a signal. Accept or reject the event.")


def of_boxes(rows: pd.DataFrame, axes: str) -> list[str]:
    """The outlines of events that fill their boxes."""
    return [f"0 {math.prod(_sides(_window(event, axes)))}" for event in rows.to_dict("records")]


def pixels_of(event: Any, axes: str) -> tuple[NDArray[np.intp], ...]:
    """Of an event that has an outline: its indices along each axis but `C`."""
    edges, window = np.cumsum(np.array(event["outline"].split(), dtype=np.int64)), _window(event, axes)
    places = np.concatenate([np.arange(start, stop) for start, stop in edges.reshape(-1, 2)])
    inside = np.unravel_index(places, _sides(window))
    return tuple(at + side.start for at, side in zip(inside, window, strict=True))


def are_sound(table: pd.DataFrame, axes: str) -> bool:
    """Whether each outline is pairs of lengths that fit in the event's box."""
    for event in table[table["outline"] != ""].to_dict("records"):
        runs = event["outline"].split()
        if not runs or len(runs) % 2 or not all(length.isascii() and length.isdigit() for length in runs):
            return False
        if sum(map(int, runs)) > math.prod(_sides(_window(event, axes))):
            return False
    return True


def _window(event: Any, axes: str) -> tuple[slice, ...]:
    boxes = {axis: slice(event[f"{axis}_start"], event[f"{axis}_stop"]) for axis in convolved_columns(axes)}
    return tuple(boxes.get(axis) or slice(event[axis], event[axis] + 1) for axis in position_columns(axes))


def _sides(window: tuple[slice, ...]) -> list[int]:
    return [side.stop - side.start for side in window]


def _as_text(places: NDArray[np.intp]) -> str:
    return " ".join(map(str, run_lengths(np.sort(places)))) if len(places) else ""
