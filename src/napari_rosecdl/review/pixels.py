"""Which pixels belong to which event of a review."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.review.events import REJECTED, as_events, convolved_columns, has_verdict, stack_columns
from napari_rosecdl.review.lines import ends_of, is_line, offsets_from
from napari_rosecdl.review.matching import UNMATCHED, match
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.result import Result

# The result of a reopened review is computed anew, and may place an event on a diagonal neighbour.
_REACH = 1.5

Window = tuple[slice, ...]


class EventPixels:
    """An event that `result` knows has the detector's own pixels. Any other has its box, or a bar if it is a line."""

    def __init__(self, review: Review, result: Result | None, verdicts: Collection[str]) -> None:
        events, self._axes = review.events, review.run.axes
        self._position_columns = list(review.run.extent)
        ranks, count = np.full(len(events), UNMATCHED), 0
        if result is not None:
            candidates = as_events(result.candidates, self._axes)
            reach, count = [_REACH] * len(review.run.atom_size), len(candidates)
            is_flagged, own = candidates["score"].to_numpy() >= result.threshold, events.index < review.run.n_candidates
            ranks[own] = match(events[own], candidates, self._axes, reach, is_flagged)
        is_known, is_rejected = ranks != UNMATCHED, has_verdict(events, REJECTED)
        is_chosen = events["verdict"].isin(verdicts).to_numpy(dtype=bool)
        # By rank, with a last entry for the pixels of no event.
        self._label, self._area = np.zeros(count + 1, dtype=np.uint32), np.full(count + 1, np.inf)
        self._label[ranks[is_known & is_chosen]] = events.index[is_known & is_chosen] + 1
        holds_its_own = is_known & (is_chosen | is_rejected)
        self._area[ranks[holds_its_own]] = events["area"].to_numpy()[holds_its_own]
        self._drawn = events[~is_known & is_chosen].sort_values("area", ascending=False, kind="stable")

    def within(self, window: Window, ranks: NDArray[np.int32]) -> NDArray[np.uint32]:
        """Over a window along the axes but `C`, given the result's map of event ranks there: the index plus one of
        each event that has one of the verdicts, and 0 elsewhere."""
        ranks = np.minimum(ranks, len(self._label) - 1)
        labels = self._label[ranks]
        for box, shape, event in self._shapes(window):
            # The verdict on a small event inside a large one has the last word.
            labels[box][shape & (self._area[ranks[box]] >= self._drawn["area"][event])] = event + 1
        return labels

    def _shapes(self, window: Window) -> Iterator[tuple[Window, NDArray[np.bool_] | bool, int]]:
        """For each event to be drawn that meets the window: its box in there, its pixels in that box, and its index."""
        events, columns = self._drawn, self._position_columns
        sides = {axis: (events[axis], events[axis] + 1) for axis in stack_columns(self._axes)}
        sides |= {axis: (events[f"{axis}_start"], events[f"{axis}_stop"]) for axis in convolved_columns(self._axes)}
        low, high = np.array([(part.start, part.stop) for part in window]).T
        starts, stops = np.clip(np.array([sides[axis] for axis in columns]).transpose(1, 2, 0), low, high)
        has_ends = is_line(events)
        for row in np.flatnonzero((starts < stops).all(axis=1)):
            box = tuple(map(slice, starts[row], stops[row]))
            shape = _bar(events.iloc[[row]], dict(zip(columns, np.ogrid[box], strict=True))) if has_ends[row] else True
            yield tuple(map(slice, starts[row] - low, stops[row] - low)), shape, int(events.index[row])


def _bar(line: pd.DataFrame, grid: dict[str, NDArray[np.int64]]) -> NDArray[np.bool_]:
    aside, beyond = offsets_from(ends_of(line)[0], np.stack(np.broadcast_arrays(grid["y"], grid["x"]), axis=-1))
    return (aside <= max(line["width"].iloc[0], 1) / 2) & (beyond <= 0.5)
