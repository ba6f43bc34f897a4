"""Events linked through time or depth, so that one happening or one body counts once."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.data.axes import stack_axes

if TYPE_CHECKING:
    import pandas as pd

Numbers = NDArray[np.int64]
BOX = ["y_start", "x_start", "y_stop", "x_stop"]


def linked_axes(axes: str) -> list[str]:
    """The columns along which an image's events are linked. The planes of any other axis are separate fields."""
    return [axis.lower() for axis in axes if axis in "TZ" and "Y" in axes]


def _pairs(boxes: NDArray[np.float64], here: Numbers, there: Numbers, reach: float) -> Numbers:
    """Between two planes: all events whose boxes overlap, since a thing may divide or break up. The others are paired
    by the least total distance, if that is under `reach` times their size."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial import KDTree

    centres, halves = (boxes[:, :2] + boxes[:, 2:]) / 2, (boxes[:, 2:] - boxes[:, :2]) / 2
    # A long event, such as a trail, says nothing of how far it moves.
    limits = 2 * reach * halves.min(axis=1)
    found = []
    for own, other in ((here, there), (there, here)):
        radii = np.maximum(2 * np.hypot(*halves[own].T), limits[own])
        near = KDTree(centres[other]).query_ball_point(centres[own], radii)
        found.append(np.c_[own.repeat([*map(len, near)]), other[np.concatenate(near).astype(int)]])
    pairs = np.unique(np.r_[found[0], found[1][:, ::-1]], axis=0)
    steps = np.abs(centres[pairs[:, 0]] - centres[pairs[:, 1]])
    overlap = (steps < halves[pairs].sum(axis=1)).all(axis=1)
    distances = np.hypot(*steps.T)
    is_free = ~np.isin(pairs, pairs[overlap]).any(axis=1) & (distances < limits[pairs].min(axis=1))
    (starts, rows), (ends, columns) = (np.unique(side, return_inverse=True) for side in pairs[is_free].T)
    costs = np.full((len(starts), len(ends)), barred := distances.sum() + 1)
    costs[rows, columns] = distances[is_free]
    rows, columns = linear_sum_assignment(costs)
    return np.r_[pairs[overlap], np.c_[starts[rows], ends[columns]][costs[rows, columns] < barred]]


def link(events: pd.DataFrame, axes: str, *, reach: float = 1.5) -> Numbers:
    """The track of each event, numbered as the tracks first appear in the table.

    A thing may go unseen in one plane, if it is then found in the same place. A hit is an accident of its own frame.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    stack, pairs = list(stack_axes(axes).lower()), [np.empty((0, 2), np.int64)]
    if along := linked_axes(axes):
        boxes, rows = events[BOX].to_numpy(float), np.flatnonzero(events["cue"] != "hit")
        groups = events.iloc[rows].groupby(stack).indices
        planes = {tuple(np.atleast_1d(plane).tolist()): rows[own] for plane, own in groups.items()}
        for plane, here in planes.items():
            for axis, step in ((axis, step) for axis in along for step in (1, 2)):
                there = planes.get(tuple(at + step * (name == axis) for at, name in zip(plane, stack, strict=True)))
                if there is not None:
                    pairs.append(_pairs(boxes, here, there, reach * (step == 1)))
    links = np.concatenate(pairs)
    graph = coo_array((np.ones(len(links), bool), links.T), shape=(len(events), len(events)))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def main_rows(events: pd.DataFrame, extent: float = 0.5) -> pd.DataFrame:
    """As an event in its plane, a track reaches down to the share `extent` of its peak."""
    return events[~(events["score"] < extent * events.groupby("track")["score"].transform("max"))]


def track_table(events: pd.DataFrame, axes: str) -> pd.DataFrame:
    """From events with a `track` and a `size`. Each track is placed at its strongest event, which comes first."""
    main = main_rows(events).groupby("track")
    table = events.drop_duplicates("track").set_index("track")[[*axes.replace("C", "").lower(), "score"]]
    for axis in linked_axes(axes):
        table[f"{axis}_start"], table[f"{axis}_stop"] = main[axis].min(), main[axis].max() + 1
    return table.assign(size=main["size"].sum(), events=events.groupby("track").size(), cue=main["cue"].first())
