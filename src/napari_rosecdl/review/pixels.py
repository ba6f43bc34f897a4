"""Which pixels belong to which event of a review."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.review.events import REJECTED, convolved_columns, has_verdict, stack_columns
from napari_rosecdl.review.lines import ends_of, is_line, offsets_from
from napari_rosecdl.review.matching import UNMATCHED
from napari_rosecdl.review.outlines import pixels_of, ranks_of
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.result import Result

Window = tuple[slice, ...]


class EventPixels:
    """An event has its outline if it has one, and else the detector's pixels if `result` knows it. Any other has its
    box, or a bar if it is a line."""

    def __init__(self, review: Review, result: Result | None, chosen: pd.Index) -> None:
        events, self._axes = review.state.table.loc[review.events.index], review.run.axes
        self._position_columns = list(review.run.extent)
        ranks = np.full(len(events), UNMATCHED) if result is None else ranks_of(events, review.run, result)
        count = 0 if result is None else len(result.candidates)
        is_known, is_chosen = ranks != UNMATCHED, events.index.isin(chosen)
        # By rank, with a last entry for the pixels of no event.
        self._label, self._area = np.zeros(count + 1, dtype=np.uint32), np.full(count + 1, np.inf)
        self._label[ranks[is_known & is_chosen]] = events.index[is_known & is_chosen] + 1
        holds_its_own = is_known & (is_chosen | has_verdict(events, REJECTED))
        self._area[ranks[holds_its_own]] = events["area"].to_numpy()[holds_its_own]
        self._drawn = events[~is_known & is_chosen].sort_values("area", ascending=False, kind="stable")

    @property
    def has_say(self) -> NDArray[np.bool_]:
        """By rank, the result's candidates that `within` needs to know of."""
        return np.isfinite(self._area[:-1])

    def within(self, window: Window, ranks: NDArray[np.int32]) -> NDArray[np.uint32]:
        """Over a window along the axes but `C`, given the result's map of event ranks there: the index plus one of
        each chosen event, and 0 elsewhere."""
        ranks = np.minimum(ranks, len(self._label) - 1)
        labels = self._label[ranks]
        for box, shape, event in self._shapes(window):
            # The verdict on a small event inside a large one has the last word, but an outline is kept whole.
            is_free = bool(self._drawn["outline"][event]) | (self._area[ranks[box]] >= self._drawn["area"][event])
            labels[box][shape & is_free] = event + 1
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
            shape: NDArray[np.bool_] | bool = True
            if events["outline"].iloc[row]:
                shape = _outlined(pixels_of(events.iloc[row], self._axes), starts[row], stops[row])
            elif has_ends[row]:
                shape = _bar(events.iloc[[row]], dict(zip(columns, np.ogrid[box], strict=True)))
            yield tuple(map(slice, starts[row] - low, stops[row] - low)), shape, int(events.index[row])


def _outlined(
    pixels: tuple[NDArray[np.intp], ...], start: NDArray[np.intp], stop: NDArray[np.intp]
) -> NDArray[np.bool_]:
    places, shape = np.column_stack(pixels), np.zeros(stop - start, dtype=bool)
    shape[tuple((places[((places >= start) & (places < stop)).all(axis=1)] - start).T)] = True
    return shape


def _bar(line: pd.DataFrame, grid: dict[str, NDArray[np.int64]]) -> NDArray[np.bool_]:
    aside, beyond = offsets_from(ends_of(line)[0], np.stack(np.broadcast_arrays(grid["y"], grid["x"]), axis=-1))
    return (aside <= max(line["width"].iloc[0], 1) / 2) & (beyond <= 0.5)
