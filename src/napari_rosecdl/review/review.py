"""A detection being checked by a person: the state behind the panel, with no Qt in it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from psygnal import Signal

from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review import events, outlines
from napari_rosecdl.review.counts import count_frames, count_patterns
from napari_rosecdl.review.history import History
from napari_rosecdl.review.rates import Rates, rates_of
from napari_rosecdl.review.recipe import Recipe
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.script import write_script
from napari_rosecdl.review.state import Moment, State, fault_in
from napari_rosecdl.review.units import Calibration

if TYPE_CHECKING:
    import pandas as pd

    from napari_rosecdl.detection.lessons.lesson import Lesson
    from napari_rosecdl.detection.progress import ProgressCallback
    from napari_rosecdl.detection.result import Result


class Review:
    """The events of a `Result`, with verdicts, pattern names and added events.

    An event is named by its index in `events`, which holds until the result is replaced.
    Each slow step has a `plan_` twin for use in a worker thread: it changes nothing, and returns a quick function
    that makes the change.
    """

    changed = Signal(str)
    """Emits "threshold", "events" (verdicts, names, added events) or "result" (anything may have changed)."""

    def __init__(self, result: Result, dataset: Calibration | None = None, *, recipe: Recipe | None = None) -> None:
        self._begin(State.of(Run.of(result, dataset, recipe)), float(result.threshold))

    @classmethod
    def from_state(cls, state: State, threshold: float) -> Review:
        review = cls.__new__(cls)
        review._begin(state, threshold)
        return review

    def _begin(self, state: State, threshold: float) -> None:
        self.state = state
        self._threshold = threshold
        self._history = History()
        self._saved: Moment | None = None
        self.worked_at = 0.0
        """When it last changed while it held a person's work, in seconds since 1970. Of two copies the later wins."""
        self.is_seen = False
        """Whether the panel has shown it, which is all the work that a review without events takes."""

    def __repr__(self) -> str:
        verdicts = self.events["verdict"]
        return f"<Review of {len(verdicts)} events, {(verdicts != events.UNREVIEWED).sum()} judged>"

    @property
    def run(self) -> Run:
        """Data, axes, model, atoms, rare atoms and notes, which a reopened review has even without a `Result`."""
        return self.state.run

    @property
    def moment(self) -> Moment:
        return Moment(self.state, self._threshold)

    @property
    def dataset(self) -> Any:
        return self.run.dataset

    @property
    def notes(self) -> tuple[str, ...]:
        return self.run.notes

    @property
    def confidence(self) -> float | None:
        """That of the run, from 0 to 1. None for a review that was saved without one."""
        return self.run.confidence

    @property
    def result(self) -> Result | None:
        """The result, cut at the review's threshold. A reopened review has none until `resume`."""
        return None if self.run.result is None else self.run.result.with_threshold(self._threshold)

    def resume(self, *, progress: ProgressCallback | None = None) -> Result:
        """`result`, which a reopened review first computes from its saved model. The events stay as they are."""
        return self.run.resume(progress).with_threshold(self._threshold)

    @property
    def events(self) -> pd.DataFrame:
        """The events at or above the threshold, and all that were judged or brought in. Strongest first."""
        import pandas as pd  # slow to load, and the panel opens without it

        table = self.state.table.take(np.flatnonzero(self.state.shown(self._threshold)))
        del table["rare_atom"], table["outline"]
        if len(self.state.table) > self.run.n_candidates:
            table = table.sort_values("score", ascending=False, kind="stable")
        patterns, rows = np.unique(table["pattern"].to_numpy(), return_inverse=True)
        names = pd.Series([self.state.names.get(pattern, "") for pattern in patterns.tolist()], dtype=str)
        table.insert(table.columns.get_loc("verdict"), "name", names.array.take(rows))
        return table

    @property
    def scores(self) -> NDArray[np.float64]:
        """Of all candidates, those under the threshold too."""
        return self.state.table["score"].to_numpy()[: self.run.n_candidates]

    @property
    def threshold(self) -> float:
        return self._threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        if not isinstance(value, int | float | np.integer | np.floating) or not math.isfinite(value):
            raise RoseCDLError(f"The threshold must be a finite number, not {value!r}.")
        if value != self._threshold:
            self._threshold = float(value)
            self._note_work()
            self.changed.emit("threshold")

    @property
    def pattern_names(self) -> dict[int, str]:
        return dict(self.state.names)

    def position(self, event: int) -> tuple[int, ...]:
        """One number per axis but `C`."""
        (row,) = self._rows(event)
        return tuple(int(self.state.table[axis].iloc[row]) for axis in self.run.extent)

    def counts(self) -> pd.DataFrame:
        """One row per pattern. `events`, `density` and, in a stack, `per_frame` leave out rejected events."""
        return count_patterns(self.events, self.state.names, self.run)

    def counts_per_frame(self) -> pd.DataFrame:
        """One row per plane of a stack, with its number of events that are not rejected."""
        return count_frames(self.events, self.run)

    def rates(self, *, progress: ProgressCallback | None = None) -> Rates:
        """The result's `objects`, `planes` and `tracks`, as the threshold and the verdicts leave them."""
        run, shown, threshold = self.run, self.events, self._threshold
        return rates_of(run, run.resume(progress).with_threshold(threshold), shown, progress)

    def use_labels(self, labels: Any, *, progress: ProgressCallback | None = None) -> None:
        """Count the objects of this label image from now on, or with `None` those that are found."""
        self.run.use_labels(labels, progress)

    def script(self) -> str:
        """Python that repeats the run and leaves `model`, `result` and `review`."""
        return write_script(self.state, self._threshold)

    def judge(self, event: int | Iterable[int], verdict: str) -> None:
        """Give one event or several the verdict "accepted", "rejected" or "unreviewed"."""
        if verdict not in events.VERDICTS:
            raise RoseCDLError(f"{verdict!r} is no verdict. Use one of: {', '.join(events.VERDICTS)}.")
        rows, table = self._rows(event), self.state.table
        if (table["verdict"].iloc[rows] != verdict).any():
            self._change(replace(self.state, table=events.with_values(table, rows, verdict=verdict)))

    def judge_pattern(self, pattern: int, verdict: str, *, overrule: bool = False) -> None:
        """Judge the shown events of a pattern. Those that have a verdict keep it, unless `overrule` is set."""
        if pattern not in (NO_PATTERN, *self.state.patterns):
            raise RoseCDLError(f"There is no pattern {pattern!r}. Use the index of `review.counts()`.")
        table = self.state.table
        chosen = self.state.shown(self._threshold) & (table["pattern"] == pattern)
        if not overrule and verdict != events.UNREVIEWED:
            chosen &= table["verdict"] == events.UNREVIEWED
        self.judge(np.flatnonzero(chosen), verdict)

    def judge_track(self, track: int, verdict: str) -> None:
        """Give one verdict to all the events of a row of `rates().tracks`."""
        from napari_rosecdl.detection.regions.tracks import link

        shown = self.events
        if not len(members := shown.index[link(shown, self.run.axes) == track]):
            raise RoseCDLError(f"There is no track {track!r}. Use the index of `review.rates().tracks`.")
        self.judge(members, verdict)

    def classify(self, event: int | Iterable[int], name: str) -> None:
        """Move events to the pattern of this name, which is made if there is none. An empty name gives no pattern."""
        if (state := self.state.classified(self._rows(event), str(name).strip())) is not self.state:
            self._change(state)

    def outline(self, event: int) -> NDArray[np.int64]:
        """`(n, 2)`: the rows and columns of the pixels of an image's event."""
        (row,) = self._rows(event)
        return outlines.of_event(self.state.table.iloc[[row]], self.run)

    def set_outline(self, event: int, pixels: Any) -> None:
        """Give an image's event these `(n, 2)` rows and columns. That accepts it, or with none rejects it."""
        (row,) = self._rows(event)
        values = outlines.drawn(self.state.table.iloc[row], pixels, self.run)
        verdict = events.ACCEPTED if values else events.REJECTED
        table = events.with_values(self.state.table, np.array([row]), verdict=verdict, **values)
        self._change(replace(self.state, table=table))

    def name_pattern(self, pattern: int, name: str) -> None:
        """An empty name takes the name away."""
        if not isinstance(pattern, int | np.integer) or pattern < 0:
            raise RoseCDLError(
                "Only a pattern can have a name. Run the residual pass, or find more like an event, to get patterns."
            )
        names = {key: text for key, text in {**self.state.names, int(pattern): str(name).strip()}.items() if text}
        if names != self.state.names:
            self._change(replace(self.state, names=names))

    def add(self, position: Sequence[float] | float) -> int:
        """Add a missed event as accepted, and return its index. An event that is already there is accepted."""
        extent = self.run.extent
        place = np.floor(np.atleast_1d(np.asarray(position, dtype=float)) + 0.5)
        if place.shape != (len(extent),) or not ((place >= 0) & (place < list(extent.values()))).all():
            bounds = ", ".join(f"{axis} from 0 to {side - 1}" for axis, side in extent.items())
            raise RoseCDLError(f"That place is not in the data. Give {bounds}.")
        state, row = self.state.with_click(dict(zip(extent, map(int, place), strict=True)), self._threshold)
        self._change(state)
        return row

    def annotate(self, table: pd.DataFrame) -> None:
        """Take the verdicts, patterns and added events from the `events` of another review of the same data."""
        needed = [*self.run.extent, "area", *events.box_columns(self.run.axes), "verdict"]
        if missing := [name for name in needed if name not in table]:
            raise RoseCDLError(f"The table lacks the columns {', '.join(missing)}. Give the `events` of a review.")
        try:
            fault = fault_in(events.as_events(table, self.run.axes), self.run)
        except (TypeError, ValueError):
            fault = "a column that should hold numbers does not"
        if fault:
            raise RoseCDLError(f"The table does not fit this data: {fault}. Give the `events` of a review of it.")
        self._change(self.state.with_annotations(table, self._threshold))

    def fits(self, result: Result) -> bool:
        """Whether `result` has the same places as this review, so that `take_over` can carry the events to it."""
        return self.run.has_extent(events.extent_of(result.axes, result.data.shape))

    def take_over(self, result: Result, dataset: Calibration | None = None, *, recipe: Recipe | None = None) -> None:
        """Go on with a new run on the same data, at its threshold. Verdicts, names and added events are kept."""
        if not self.fits(result):
            raise RoseCDLError(
                f"This result is of other data ({result.axes} {tuple(result.data.shape)}) than the review "
                f"({self.run.axes} {self.run.shape}). Start a new review for it."
            )
        if dataset is None and result.axes == self.run.axes:
            dataset = self.run.dataset
        run = Run.of(result, dataset, recipe or Recipe(sources=self.run.recipe.sources))
        self._change(self.state.with_outlines().carried_to(run, self._threshold), run.suggested_threshold)

    def prepare_to_hand_over(self) -> None:
        """Do in a worker thread what is slow in taking over a new result: trace the accepted events."""
        self.state.with_outlines()

    def residual_pass(self, *, progress: ProgressCallback | None = None) -> None:
        """Learn the rare patterns from the events above the threshold, and sort the events by them."""
        self.plan_residual_pass(progress=progress)()

    def find_similar(self, event: int, *, progress: ProgressCallback | None = None) -> list[int]:
        """Find more like this: show every place that looks like `event`, in its pattern. Returns their indices."""
        return self.plan_find_similar(event, progress=progress)()

    def mark_normal(self, event: int, *, progress: ProgressCallback | None = None) -> None:
        """This is normal: the pattern of `event` joins the dictionary, and the data is searched again."""
        self.plan_mark_normal(event, progress=progress)()

    def apply_lesson(self, lesson: Lesson | None, *, progress: ProgressCallback | None = None) -> None:
        """Rank the events as a lesson says, or as with none. Verdicts, names and accepted outlines are kept."""
        self.plan_apply_lesson(lesson, progress=progress)()

    def plan_apply_lesson(
        self,
        lesson: Lesson | None,
        *,
        progress: ProgressCallback | None = None,
        prepare: Callable[[Result], object] = lambda _: None,
    ) -> Callable[[], None]:
        """`prepare` gets the new result first, to compute what is to be shown of it."""
        before = self.run
        result = before.untaught(progress).with_lesson(lesson, progress=progress)
        if before.recipe.residual_threshold is not None:
            result = result.residual_pass(progress=progress)
        prepare(result)
        self.prepare_to_hand_over()
        run = before.continued(result)

        def commit() -> None:
            state = self._state_of(before).with_outlines()
            self._change(state.carried_to(run, self._threshold), run.suggested_threshold)

        return commit

    def plan_residual_pass(self, *, progress: ProgressCallback | None = None) -> Callable[[], None]:
        before, threshold = self.run, self._threshold
        result = before.first_pass(progress).with_threshold(threshold).residual_pass(progress=progress)
        run = before.continued(result)
        return lambda: self._change(self._state_of(before).carried_to(run, self._threshold))

    def plan_find_similar(self, event: int, *, progress: ProgressCallback | None = None) -> Callable[[], list[int]]:
        before, position = self.run, self.position(event)
        found = before.first_pass(progress).find_similar(position, progress=progress)

        def commit() -> list[int]:
            state, rows = self._state_of(before, event).with_similar(event, found, self._threshold)
            self._change(state)
            return rows

        return commit

    def plan_mark_normal(self, event: int, *, progress: ProgressCallback | None = None) -> Callable[[], None]:
        before, position, threshold = self.run, self.position(event), self._threshold
        result = before.first_pass(progress).with_normal(position, progress=progress).with_threshold(threshold)
        if before.recipe.residual_threshold is not None:
            result = result.residual_pass(progress=progress)
        self.prepare_to_hand_over()
        run = before.continued(result, position)

        def commit() -> None:
            state = self._state_of(before, event).without_kind(event).with_outlines()
            self._change(state.carried_to(run, self._threshold))

        return commit

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> list[int]:
        """Take back the last change but a move of the threshold. Returns the events whose verdict went back."""
        if not self._history:
            return []
        undone = self.state
        self.state, threshold = self._history.pop()
        self._note_work()
        if self.state.run is not undone.run:
            self._threshold = threshold
            self.changed.emit("result")
            return []
        self.changed.emit("events")
        verdicts = self.state.table["verdict"].to_numpy()
        return np.flatnonzero(verdicts != undone.table["verdict"].to_numpy()[: len(verdicts)]).tolist()

    @property
    def has_unsaved_changes(self) -> bool:
        """Before the first save, whether there is any verdict, name or added event. After it, any change."""
        if self._saved is None:
            return self.state.has_work
        return self._saved != self.moment

    def mark_saved(self, state: State, threshold: float) -> None:
        """Note what a save wrote, which may be older than the present if it ran in a thread."""
        self._saved = Moment(state, threshold)

    def _change(self, state: State, threshold: float | None = None) -> None:
        is_new_run = state.run is not self.run
        self._history.push(self.moment)
        self.state = state
        if threshold is not None:
            self._threshold = threshold
        self._note_work()
        self.changed.emit("result" if is_new_run else "events")

    def _note_work(self) -> None:
        if self.worked_at or self.state.has_work:
            # Later than the copy that it came from, even if another computer's clock was ahead.
            self.worked_at = max(time.time(), math.nextafter(self.worked_at, math.inf))

    def _state_of(self, run: Run, event: int = -1) -> State:
        if run is not self.run or event >= len(self.state.table):
            raise RoseCDLError("The review changed while this step ran. Nothing was lost: do the step again.")
        return self.state

    def _rows(self, event: int | Iterable[int]) -> NDArray[np.intp]:
        rows = np.array(list(event) if isinstance(event, Iterable) else [event])
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= len(self.state.table)):
            raise RoseCDLError("There is no such event. Use the index of `review.events`.")
        return rows.astype(np.intp)
