"""The slow steps that the panel starts, one at a time and off the interface thread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.display import Display
from napari_rosecdl.gui.canvas.preview import Preview
from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.jobs import Report, Worker, describe
from napari_rosecdl.gui.opening import Opened, add_layer, read_layers
from napari_rosecdl.gui.recovery import Left
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.maps import prepare_maps
from napari_rosecdl.gui.state.origin import LayerData, review_layer
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

_T = TypeVar("_T")
_DRAWN_POLL_MS = 20


class Tasks:
    started = Signal(str, bool)
    """With what is being done, and whether it can be cancelled."""
    progressed = Signal(object)
    ended = Signal(str, bool)
    """With what to tell the user, and whether that is a problem."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._worker = Worker(self.refuse)
        self._needed: Sequence[Layer] = ()
        self._gives_way = False
        self._if_cancelled = ""
        self._preview: Preview | None = None
        self._last_word: tuple[str, bool] | None = None
        """That of a task whose change is being made. It ends once the layers show it."""
        self._drawn = QTimer(singleShot=True, interval=_DRAWN_POLL_MS, timeout=self._end_if_drawn)

    @property
    def busy(self) -> bool:
        return self._worker.busy or self._last_word is not None

    @property
    def can_move_on(self) -> bool:
        """Whether going to another file would stop nothing that the user waits for."""
        return not self.busy or self._gives_way

    def start(
        self,
        title: str,
        work: Callable[[Report], _T],
        finish: Callable[[_T], str | tuple[str, bool]],
        *,
        needs: Sequence[Layer] = (),
        can_cancel: bool = True,
        gives_way: bool = False,
        if_cancelled: str = "Nothing was changed.",
    ) -> None:
        """Do `work` in a thread. Then `finish` makes the change, and returns what `ended` is to emit.

        `work` reports its `Progress`, or a function to be called on the interface thread.
        """

        def on_done(outcome: _T) -> None:
            # Or the change would start the next task, before this one has said that it has ended.
            self._last_word = "", False
            try:
                message = finish(outcome)
            except Exception as error:
                message = describe(error), True
            self._last_word, self._needed = (message, False) if isinstance(message, str) else message, ()
            self._end_if_drawn()

        self._last_word = None
        self._needed, self._gives_way, self._if_cancelled = needs, gives_way, if_cancelled
        self._worker.start(work, on_done, lambda news: news() if callable(news) else self.progressed.emit(news))
        self.started.emit(title, can_cancel)

    def refuse(self, message: str) -> None:
        self._end(message, True)

    def cancel(self) -> None:
        if self._last_word is not None:
            self._end(*self._last_word)
        elif self._worker.busy:
            self._worker.cancel()
            self._end(f"Cancelled. {self._if_cancelled}", False)

    def on_layer_removed(self, event: Any) -> None:
        if self._worker.busy and any(layer is event.value for layer in self._needed):
            self._worker.cancel()
            preview, self._preview = self._preview, None
            if preview is not None:
                # Not at once: napari is still inside its change to the list. Qt would not keep a bound method alive.
                QTimer.singleShot(0, lambda: preview.remove())
            self.refuse(f'"{event.value.name}" was deleted, so the run stopped. Choose another image.')

    def detect(self, selection: Selection, request: Request) -> None:
        earlier = self._workspace.display_of(selection.layer)
        state_at_start = None if earlier is None else earlier.review.state

        def finish(result: Result) -> tuple[str, bool]:
            display = self._workspace.display_of(selection.layer)
            is_changed = display and display.review.has_unsaved_changes and display.review.state is not state_at_start
            if display and is_changed and not display.review.fits(result):
                raise RoseCDLError(
                    "Your new verdicts do not fit this run's axes or level, so it was dropped. Save them."
                )
            display = self.show_result(result, selection, request)
            notes = (*wording.status_notes(display.review.run), *wording.lesson_notes(request, display.review.run))
            return " ".join([wording.outcome(display.review), *notes]), bool(notes)

        self.start("Detecting", self.search_in_view(selection, request), finish, needs=selection.layers)

    def search_in_view(self, selection: Selection, request: Request) -> Callable[[Report], Result]:
        """The work of a run on a layer, whose events show as they are found."""
        self.remove_preview()
        preview = self._preview = Preview(self._workspace.viewer, self._workspace.stage, selection)
        earlier = self._workspace.display_of(selection.layer)

        @lasting_objects
        def work(report: Report) -> Result:
            def progress(step: Progress) -> None:
                report(step)
                report(partial(preview.hear, step))

            result = request.run(progress)
            prepare_maps(result)
            if earlier is not None:
                earlier.review.prepare_to_hand_over()
            return result

        return work

    def remove_preview(self) -> None:
        preview, self._preview = self._preview, None
        if preview is not None:
            preview.remove()

    def show_result(self, result: Result, selection: Selection, request: Request) -> Display:
        """With the verdicts of the layer's review, if they fit."""
        display = self._workspace.display_of(selection.layer)
        if display is not None and display.review.fits(result):
            display.selection = selection
            display.review.take_over(result, request.dataset, recipe=request.recipe)
            self._workspace.bring_forward(display)
        else:
            display = self._workspace.show(Review(result, request.dataset, recipe=request.recipe), selection)
            if request.recipe.region is None:
                display.fit_view()
        if self._preview is not None and display.drawing is not None:
            self._preview.hand_over(display.drawing.owned)
        return display

    def residual_pass(self, display: Display) -> None:
        review = display.review

        def finish(commit: Callable[[], None]) -> str:
            commit()
            run = review.run
            notes = wording.status_notes(run)
            if not len(run.rare_atoms):
                return " ".join(notes) or "Found no rare pattern."
            display.fit_view()
            return " ".join([f"Found {wording.count(len(run.rare_atoms), 'rare pattern')}.", *notes])

        self.start("Residual pass", lambda progress: review.plan_residual_pass(progress=progress), finish)

    def find_similar(self, display: Display, event: int) -> None:
        review = display.review

        def finish(commit: Callable[[], list[int]]) -> str:
            known = review.events.index
            found = set(commit()) - {event}
            new = len(found.difference(known))
            return f"Found {wording.count(len(found), 'other place')} like this, {new:,} of them new."

        self.start("Searching", lambda progress: review.plan_find_similar(event, progress=progress), finish)

    def mark_normal(self, display: Display, event: int) -> None:
        review = display.review

        def finish(commit: Callable[[], None]) -> str:
            before = len(review.events)
            commit()
            return f"That pattern now counts as normal: {before:,} events became {len(review.events):,}. U undoes it."

        self.start("Detecting again", lambda progress: review.plan_mark_normal(event, progress=progress), finish)

    def resume(self, display: Display, problem: str = "") -> None:
        """Compute the maps and reconstructions of a reopened review, which can be judged meanwhile.

        `problem` is what the task before had to say, and is said again at the end.
        """
        review = display.review

        def work(progress: Report) -> None:
            prepare_maps(review.resume(progress=progress))

        def finish(_: None) -> tuple[str, bool]:
            if display.drawing is not None:
                display.drawing.draw()
            self._workspace.switch_to(self._workspace.current)
            return problem or f"Opened a review of {wording.progress(review)}.", bool(problem)

        if not review.run.can_resume:
            self.refuse(" ".join(review.run.notes))
        else:
            self.start("Computing the maps", work, finish, gives_way=True)

    def open(self, path: Path) -> None:
        def finish(opened: Opened) -> tuple[str, bool]:
            for arguments in opened.layers:
                add_layer(self._workspace.viewer, arguments)
            # Now, since a change of the image in view clears the status.
            self._workspace.catch_up()
            return opened.note or f"Opened {path.name}.", bool(opened.note)

        self.start("Opening", lambda _: read_layers(path), finish)

    def restore(self) -> None:
        """Open what an earlier viewer left."""
        workspace, recovery = self._workspace, self._workspace.recovery
        folder = recovery.folder

        def work(_: Report) -> tuple[dict[Left, Review], list[str], list[LayerData]]:
            reviews, faults = recovery.read()
            try:
                return reviews, faults, [] if folder is None else read_layers(folder).layers
            except RoseCDLError as error:
                return reviews, [*faults, str(error)], []

        def finish(found: tuple[dict[Left, Review], list[str], list[LayerData]]) -> tuple[str, bool]:
            reviews, faults, layers = found
            for left, review in reviews.items():
                layer = add_layer(workspace.viewer, review_layer(review))
                layer.name = left.title
                workspace.show(review, Selection.of(layer)).fit_view()
                recovery.restored(left, review)
            for arguments in layers:
                add_layer(workspace.viewer, arguments)
            recovery.folder = None
            return wording.skipped(faults) or "Restored.", bool(faults)

        self.start("Restoring", work, finish)

    def write(self, path: Path, work: Callable[[Report], str | None], *, can_cancel: bool = False) -> None:
        """`work` may return a remark."""

        def finish(remark: str | None) -> str:
            return f"Saved {path.name} in {path.parent}. {remark or ''}".strip()

        self.start("Saving", work, finish, can_cancel=can_cancel)

    def _end_if_drawn(self) -> None:
        if self._workspace.is_drawing:
            self._drawn.start()
        elif self._last_word is not None:
            self._end(*self._last_word)

    def _end(self, message: str, is_problem: bool) -> None:
        self.remove_preview()
        self._last_word = None
        self.ended.emit(message, is_problem)
