"""A review as someone goes through it: the order of its events, and the one they are looking at."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.gui.state.counted import Counted
from napari_rosecdl.review.events import UNREVIEWED, convolved_columns, has_verdict
from napari_rosecdl.review.lines import ends_of, is_line, length_of, offsets_from
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd

# A click this near to an event's centre, in atoms, means that event even outside its box.
_CLICK_REACH = 0.6
# The box of a small event leaves out the neighbours that make it odd.
_MIN_SIDE_IN_ATOMS = 0.7


@dataclass(frozen=True)
class Group:
    """The rows of `Session.events` that share a pattern."""

    pattern: int
    title: str
    rows: range
    n_unreviewed: int = 0


class Place(NamedTuple):
    """Where to look to see an event."""

    position: tuple[int, ...]
    side: float
    is_line: bool


class Session:
    changed = Signal(str)
    """Emits what `Review.changed` does, and "visit" when the user goes to an event."""
    recounted = Signal()

    def __init__(self, review: Review) -> None:
        self.review = review
        self.current: int | None = None
        self.visited: int | None = None
        """The event that the user last went to, which its mark points out."""
        self.groups: list[Group] = []
        self.is_by_doubt = self.colours_by_score = self.edits_outline = False
        self.counted: Counted | None = None
        self._read_events()
        review.changed.connect(self._on_review_changed)

    @property
    def is_signal(self) -> bool:
        return self.review.run.is_signal

    @property
    def current_event(self) -> pd.Series | None:
        return None if self.current is None else self.events.loc[self.current]

    def title_of(self, pattern: int) -> str:
        if pattern == NO_PATTERN:
            return "No pattern" if (self.events["pattern"] != NO_PATTERN).any() else "All events"
        return self.review.pattern_names.get(pattern) or f"Pattern {pattern}"

    def sides(self, events: pd.DataFrame, least: float, most: float = np.inf) -> NDArray[np.float64]:
        """How wide a square must be, centred on each event, to hold it. The bounds are in atoms."""
        run = self.review.run
        sides = np.full(len(events), least * max(run.atom_size))
        for axis in convolved_columns(run.axes):
            at, start, stop = (events[name].to_numpy() for name in (axis, f"{axis}_start", f"{axis}_stop"))
            sides = np.maximum(sides, 2 * np.maximum(at - start, stop - at - 1))
        return np.minimum(sides, most * max(run.atom_size))

    def place_at(self, row: int) -> Place:
        """Of the event in a row of `events`."""
        return Place(tuple(self._positions[row].tolist()), float(self._sides[row]), bool(self._is_line[row]))

    def verdict_at(self, row: int) -> str:
        return self._verdicts[row]

    def whole_of(self, row: int) -> tuple[tuple[int, ...], float]:
        """The centre and the side of a view of all of an event. A line's position may be near one of its ends."""
        position, side, has_ends = self.place_at(row)
        if not has_ends:
            return position, side
        (ends,) = ends_of(self.events.iloc[[row]])
        middle = dict(zip(self.review.run.extent, position, strict=True))
        middle["y"], middle["x"] = ends.mean(axis=0).round().astype(int).tolist()
        return tuple(middle.values()), max(float(length_of(ends)), _MIN_SIDE_IN_ATOMS * max(self.review.run.atom_size))

    def order_by_doubt(self, is_by_doubt: bool) -> None:
        """Put first the events that score nearest to the run's threshold, whose verdicts teach most."""
        if is_by_doubt != self.is_by_doubt:
            self.is_by_doubt, self.current = is_by_doubt, None
            self._read_events()
            self.changed.emit("events")
            if self.current is not None:
                self.visit(self.current)

    def show_counts(self, counted: Counted | None) -> None:
        self.counted = counted
        self.recounted.emit()

    def edit_outline(self, is_on: bool) -> None:
        if is_on != self.edits_outline:
            self.edits_outline = is_on
            self.changed.emit("visit" if is_on else "events")

    def visit(self, event: int) -> None:
        self.current = self.visited = event
        self.changed.emit("visit")

    def step(self, count: int) -> None:
        """Go on, or back, in the gallery's order, and round its ends."""
        if self.current is not None:
            self.visit(int(self.events.index[(self.current_row + count) % len(self.events)]))

    def judge(self, verdict: str) -> None:
        """Judge the current event, and go to the next one that has no verdict."""
        if (event := self.current) is not None:
            with self._going_on(self.events.index == event):
                self.review.judge(event, verdict)

    def judge_pattern(self, verdict: str) -> None:
        """Judge all events of the current one's pattern that have no verdict yet."""
        if (event := self.current_event) is not None:
            with self._going_on(self.events["pattern"].to_numpy() == event["pattern"]):
                self.review.judge_pattern(int(event["pattern"]), verdict)

    def undo(self) -> None:
        restored = self.review.undo()
        if shown := self.events.index.intersection(restored).tolist():
            self.visit(min(shown))

    def add(self, position: Sequence[float]) -> None:
        """The view stays where it is, since the user is looking at the place."""
        self.current = self.review.add(position)
        self.changed.emit("events")

    def event_at(self, position: Sequence[float], slack: float = 0) -> int | None:
        """The nearest event of those that a click at `position` touches, give or take `slack` samples."""
        run, events = self.review.run, self.events
        convolved = dict(zip(convolved_columns(run.axes), run.atom_size, strict=True))
        place = dict(zip(run.extent, position, strict=True))
        touched, on_plane = np.ones((2, len(events)), dtype=bool)
        distance = np.zeros(len(events))
        for axis, at in place.items():
            offset = np.abs(events[axis].to_numpy() - at)
            if axis in convolved:
                in_box = (events[f"{axis}_start"].to_numpy() <= at) & (at < events[f"{axis}_stop"].to_numpy())
                touched &= in_box | (offset <= max(_CLICK_REACH * convolved[axis], slack))
                distance += offset**2
            else:
                on_plane &= offset <= 0.5
        if (lines := self._is_line).any():
            # A trail's box may hold the whole frame.
            away = np.hypot(*offsets_from(ends_of(events[lines]), [place["y"], place["x"]]))
            half_width = events["width"].to_numpy()[lines] / 2
            touched[lines] = away <= half_width + max(_CLICK_REACH * min(run.atom_size) / 2, slack)
            # As if from its edge, so that a hit which lies on a trail can be chosen too.
            distance[lines] = np.maximum(away, half_width) ** 2
        touched &= on_plane
        return int(events.index[touched][distance[touched].argmin()]) if touched.any() else None

    @property
    def current_row(self) -> int:
        return int(self.events.index.get_loc(self.current))

    @contextmanager
    def _going_on(self, judged: NDArray[np.bool_]) -> Iterator[None]:
        """Go to the next event with no verdict. It is chosen first, so that the marks are drawn once for both."""
        waiting, following = np.flatnonzero(self._unreviewed & ~judged), None
        if len(waiting):
            row = waiting[np.searchsorted(waiting, self.current_row) % len(waiting)]
            following = self.visited = int(self.events.index[row])
        yield
        if following is not None:
            self.visit(following)

    def _on_review_changed(self, what: str) -> None:
        if what == "result":
            self.current = self.visited = None
            result = self.review.run.result
            if self.counted is not None and (result is None or result._counting is not self.counted.counting):
                self.show_counts(None)
        self._read_events()
        self.changed.emit(what)

    def _read_events(self) -> None:
        self.by_score = events = self.review.events
        """The review's events, strongest first."""
        patterns = events["pattern"].to_numpy()
        sureness = np.abs(np.log(events["score"].clip(lower=1e-9).to_numpy() / self.review.run.suggested_threshold))
        order = np.lexsort((sureness, patterns, patterns == NO_PATTERN)[not self.is_by_doubt :])
        self.events = events.iloc[order]
        """The review's events by pattern, and within one the strongest or the least sure first."""
        self._positions, self._sides = (
            self.events[list(self.review.run.extent)].to_numpy(),
            self.sides(self.events, _MIN_SIDE_IN_ATOMS),
        )
        self._is_line, self._verdicts = is_line(self.events), self.events["verdict"].array
        starts = np.flatnonzero(np.diff(patterns[order], prepend=NO_PATTERN - 1)).tolist()
        self.groups = []
        self._unreviewed = unreviewed = has_verdict(self.events, UNREVIEWED)
        for start, stop in pairwise([*starts, len(order)]):
            pattern, n_unreviewed = int(patterns[order[start]]), int(unreviewed[start:stop].sum())
            self.groups.append(Group(pattern, self.title_of(pattern), range(start, stop), n_unreviewed))
        if self.current not in self.events.index:
            first = unreviewed.argmax() if len(order) else None
            self.current = None if first is None else int(self.events.index[first])
