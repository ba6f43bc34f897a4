"""The pixels of events: which candidate of a result has them, and as text once they must outlast that result."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.review.events import as_events, convolved_columns, position_columns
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
